"""PEtab problems: an SBML model with conditions, observables and measurements."""
