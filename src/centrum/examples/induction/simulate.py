"""Writes this example's data: the protein's course in closed form, with normal noise. Nothing here was measured."""

from pathlib import Path

import numpy as np

TRANSCRIPTION = 8.0
TRANSLATION = 4.0
MRNA_DECAY = 1.5
P_DECAY = 0.15
K = 2.5
N = 2.0
DOSES = {"low": 1.0, "medium": 3.0, "high": 10.0}
TIMES = np.array([0.5, 1, 2, 3, 4, 6, 8, 12, 16, 24])


def protein(dose: float) -> np.ndarray:
    level = TRANSCRIPTION * TRANSLATION / (MRNA_DECAY * P_DECAY) * dose**N / (K**N + dose**N)
    lag = (MRNA_DECAY * np.exp(-P_DECAY * TIMES) - P_DECAY * np.exp(-MRNA_DECAY * TIMES)) / (MRNA_DECAY - P_DECAY)
    return level * (1 - lag)


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    for name, dose in DOSES.items():
        sigma = np.round(0.5 + 0.05 * protein(dose), 2)
        values = rng.normal(protein(dose), sigma)
        rows = [f"{time:g},{value:.2f},{size:g}" for time, value, size in zip(TIMES, values, sigma, strict=True)]
        lines = ["# Simulated by simulate.py, not measured.", "time,P,P_sigma", *rows]
        Path(__file__).with_name(f"{name}.csv").write_text("\n".join(lines) + "\n")
