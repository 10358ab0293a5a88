"""Where each measurement comes from: which bench gives it, or which formula."""

from __future__ import annotations

import graphlib
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from centrum._errors import InputError
from centrum._file.benches import Bench
from centrum._file.formula import Formula, parse_formula
from centrum._file.names import find_name
from centrum._models.corners import corner_label, without_corner
from centrum._models.outline import LIMIT_KEYS
from centrum._models.table import Table
from centrum._text import shorten, suggestion

#: What describes a curve that a formula gives, or a model that cannot be asked about its curves.
CURVE_KEYS = ("abscissa", "from", "to")


class Source(NamedTuple):
    """A measurement's name in its bench. There are several benches if only a call can tell which one gives it."""

    benches: tuple[int, ...]
    name: str
    #: Whether the file names the bench, so that others may measure the same name.
    is_chosen: bool = False


class Routes:
    """`inputs` are the parameters and random inputs."""

    def __init__(
        self, specs: Table, benches: Sequence[Bench], inputs: Sequence[str], corners: Mapping[str, Mapping[str, Any]]
    ) -> None:
        self._specs = specs
        self._benches = benches
        self.corners = corners
        self._given = [*inputs, *dict.fromkeys(key for settings in corners.values() for key in settings)]
        self._ignores_case = any(bench.contents.ignores_case for bench in benches)
        self.sources: dict[str, Source] = {}
        #: Each comes after those that it uses. Their names are in the spelling of the file's other tables.
        self.formulas: dict[str, Formula] = {}
        #: Every name that a formula or the goal uses.
        self.used: set[str] = set()
        for name in specs:
            self._add_spec(name)
        self._sort_formulas()

    def add_goal(self, goal: Table, text: str, parameters: Collection[str]) -> bool:
        """Returns whether the model must give the quantity. It need not if the parameters alone decide it."""
        with goal.about("minimize"):
            written = parse_formula(text, [*self._given, *self._specs])
            self.used.update(written.names)
            if all(name in parameters for name in written.names):
                return False
            if not self._specs:
                raise InputError("uses a measurement, but the model only gives a verdict; add named [specs]")
            formula = written.renamed(lambda name: self._resolve(name, "", None))
            if formula.steps == (text,) and text in self._given:
                raise InputError(f"{shorten(text)} is not designed, so it cannot be lowered; name a measurement")
        if formula.steps != (text,):
            self.formulas[text] = formula
        return True

    def measurements_of(self, bench: int) -> dict[str, Any]:
        """The content of [specs] as that bench is to see it."""
        sources = {name: source for name, source in self.sources.items() if source.benches == (bench,)}
        described = {source.name: self._description(name, bench) for name, source in sources.items()}
        return described | {name: self._description(name, bench) for name in sources if name in described}

    def _description(self, name: str, bench: int) -> dict[str, Any]:
        keys = ("min", "max", "corners", *self._benches[bench].kind.spec_keys)
        content = {} if name in self.formulas else self._specs.table(name).content
        return {key: value for key, value in content.items() if key in keys}

    def _add_spec(self, name: str) -> None:
        spec = self._specs.table(name)
        spec.allow(dict.fromkeys(("formula", *(key for bench in self._benches for key in _keys_of(bench)))))
        chosen = self._chosen_bench(spec)
        if "formula" in spec:
            for key in spec:
                if key not in ("formula", *LIMIT_KEYS, *CURVE_KEYS):
                    raise spec.error(
                        key, "does not go with formula; measure it on a line of its own, and use that name"
                    )
            text = spec.text("formula")
            with spec.about("formula"):
                formula = parse_formula(text, [*self._given, *self._specs])
                if not formula.names:
                    raise InputError(f"{shorten(text)} is a constant; use a measurement or a parameter in it")
                self.formulas[name] = formula.renamed(lambda used: self._resolve(used, name, chosen))
            return
        with self._specs.about(name):
            source = self._source(name, spec, chosen)
        bench = self._benches[source.benches[0]]
        for key in spec:
            if key not in _keys_of(bench):
                raise spec.error(key, f"does not apply to the bench {bench.name}, which takes no such key; remove it")
        if "of" in spec and "of" not in bench.kind.spec_keys:
            # A second name for a measurement, so that one curve can have several specs.
            source = source._replace(name=spec.text("of"))
        self.sources[name] = source

    def _chosen_bench(self, spec: Table) -> int | None:
        if "bench" not in spec:
            return None
        names = [bench.name for bench in self._benches]
        name = spec.text("bench")
        if not any(names):
            raise spec.error("bench", "needs [benches] in place of [model]; remove it")
        if name not in names:
            raise spec.error("bench", f"{shorten(name)} is not in [benches]; {suggestion(name, names)}")
        return names.index(name)

    def _resolve(self, written: str, owner: str, chosen: int | None) -> str:
        """What a name in the formula of `owner` stands for. In its own formula, a spec's name is the measurement."""
        others = [name for name in self._specs if name != owner]
        given = find_name(written, self._given, self._ignores_case)
        spec = find_name(written, others, self._ignores_case)
        if given == written == spec:
            raise InputError(f"{shorten(written)} is both a spec and an input; give the spec another name")
        if name := spec if spec == written else given or spec:
            self.used.add(name)
            return name
        measurement, _, corner = written.rpartition("@")
        if measurement and (corner in self.corners or corner.isidentifier()):
            if corner not in self.corners:
                raise InputError(f"{shorten(corner)} is not a corner; {suggestion(corner, self.corners)}")
            if measurement in self._given:
                raise InputError(f"{shorten(measurement)} is not a measurement; write it without @{corner}")
            return corner_label(self._resolve(measurement, owner, chosen), corner)
        source = self._source(written, Table({}), chosen)
        contents = self._benches[source.benches[0]].contents
        if "." in source.name and not contents.measures(source.name, Table({})):
            remedy = suggestion(written, [*self._given, *others])
            raise InputError(f"{shorten(written)} is not a parameter or a measurement; {remedy}")
        name = written if chosen is None or written != source.name else f"{self._benches[chosen].name}.{written}"
        self.sources.setdefault(name, source)
        self.used.add(name)
        return name

    def _source(self, name: str, spec: Table, chosen: int | None) -> Source:
        for i, bench in enumerate(self._benches):
            if bench.name and name.startswith(f"{bench.name}."):
                return Source((i,), name.removeprefix(f"{bench.name}."), is_chosen=True)
        if chosen is not None or len(self._benches) == 1:
            return Source((chosen or 0,), name, is_chosen=True)
        able = {i: bench for i, bench in enumerate(self._benches) if all(key in _keys_of(bench) for key in spec)}
        sure = {i: bench for i, bench in able.items() if bench.contents.measures(name, spec)}
        if len(sure) > 1:
            raise InputError(measured_twice(name, [bench.name for bench in sure.values()]))
        if found := tuple(sure) or tuple(i for i, bench in able.items() if bench.contents.is_open):
            return Source(found, name)
        known = [measurement for bench in self._benches for measurement in bench.contents.measurements]
        raise InputError(f"no bench measures {shorten(name)}; {suggestion(name, known)}")

    def _sort_formulas(self) -> None:
        uses = {
            name: sorted({without_corner(used, self.corners) for used in formula.names} - {name})
            for name, formula in self.formulas.items()
        }
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1]
            raise self._specs.error(cycle[0], f"depends on itself ({' → '.join(cycle)}); break the circle") from None
        self.formulas = {name: self.formulas[name] for name in order if name in self.formulas}


def measured_twice(name: str, benches: Sequence[str]) -> str:
    return (
        f"the benches {' and '.join(benches)} each measure {shorten(name)}; "
        f'add bench = "{benches[0]}" to the spec, or write {benches[0]}.{name} in a formula'
    )


def _keys_of(bench: Bench) -> tuple[str, ...]:
    return (*LIMIT_KEYS, *bench.kind.spec_keys, *(("of", *CURVE_KEYS) if bench.contents.is_open else ()))
