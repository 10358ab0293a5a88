"""From a modeller's file (SBML, Antimony or a COMBINE archive) to flat SBML Level 3."""

from __future__ import annotations

import importlib
import io
import posixpath
import re
import threading
import zipfile
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from centrum._errors import InputError
from centrum._text import MEGABYTE, decode, read_bytes, read_text

MAX_SBML_BYTES = 64 * MEGABYTE
ANTIMONY_SUFFIXES = (".ant", ".antimony")
DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'

#: Packages whose models have no time course of the kind that we integrate.
_OTHER_FORMALISMS = {
    "fbc": "flux balance",
    "qual": "logical",
    "multi": "rule-based",
    "spatial": "spatial",
    "arrays": "array",
}
# Antimony keeps the model that it read last in the process.
_TRANSLATING = threading.Lock()


def import_library(name: str, extra: str = "sbml") -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(f"this model needs the library {name} ({error}); pip install 'centrum[{extra}]'") from None


def read_sbml(path: Path) -> str:
    """The SBML text that a file holds or stands for, without its XML declaration."""
    is_archive = path.suffix.lower() == ".omex" or read_bytes(path, MAX_SBML_BYTES).startswith(b"PK\3\4")
    text = (_from_archive(path) if is_archive else read_text(path, MAX_SBML_BYTES)).lstrip()
    if path.suffix.lower() in ANTIMONY_SUFFIXES or (path.suffix.lower() == ".txt" and not text.startswith("<")):
        text = _from_antimony(text, path)
    # The text is decoded by now, so the encoding that it declares no longer holds.
    return re.sub(r"^<\?xml[^>]*\?>", "", text)


def parse_xml(text: str, name: str) -> ElementTree.Element:
    if "<!ENTITY" in text:
        raise InputError(f"{name} declares XML entities, which SBML does not use; remove them")
    try:
        return ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is not well-formed XML ({error}); export the model as SBML again") from None


def flat_level_3(text: str, path: Path) -> ElementTree.Element:
    """The document in Level 3, with its submodels written out."""
    root = parse_xml(text, path.name)
    if not root.tag.endswith("sbml"):
        raise InputError(f"{path.name} is XML but not SBML; export the model as SBML")
    libsbml = import_library("libsbml")
    document = libsbml.readSBMLFromString(DECLARATION + text)
    if document.getModel() is None:
        raise _invalid(document, path, "holds no model")
    _require_kinetics(root, path)
    if root.find(".//{*}submodel") is not None:
        document.setLocationURI(path.absolute().as_uri())
        options = libsbml.ConversionProperties()
        options.addOption("flatten comp", True)
        options.addOption("performValidation", False)
        if document.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
            raise _invalid(document, path, "has submodels that cannot be flattened")
    if document.getLevel() < 3 and not document.setLevelAndVersion(3, 1, False):
        raise _invalid(document, path, "cannot be converted to SBML Level 3")
    return ElementTree.fromstring(libsbml.writeSBMLToString(document).encode())


def _require_kinetics(root: ElementTree.Element, path: Path) -> None:
    packages = {match[1] for node in root.iter() if (match := re.search(r"/level3/version\d/(\w+)/", node.tag))}
    if root.find(".//{*}kineticLaw/{*}math") is not None:
        # Kinetic models use this package for charges and chemical formulas.
        packages.discard("fbc")
    for package in sorted(packages & _OTHER_FORMALISMS.keys()):
        kind = _OTHER_FORMALISMS[package]
        raise InputError(f"{path.name} is a {kind} model (SBML's package {package}); only kinetic models are simulated")


def _invalid(document: Any, path: Path, fault: str) -> InputError:
    errors = (document.getError(i) for i in range(document.getNumErrors()))
    causes = [f" (line {error.getLine()}: {error.getShortMessage()})" for error in errors if error.isError()]
    return InputError(f"{path.name} {fault}{''.join(causes[:1])}; correct it, or export it again")


def _from_antimony(text: str, path: Path) -> str:
    antimony = import_library("antimony")
    with _TRANSLATING:
        antimony.clearPreviousLoads()
        antimony.clearDirectories()
        antimony.addDirectory(str(path.parent))
        if antimony.loadAntimonyString(text + "\n") < 0:
            cause = " ".join(antimony.getLastError().replace("in model string, ", "").split())[:300]
            raise InputError(f"{path.name} is not valid Antimony: {cause.rstrip('.')}; correct it")
        return str(antimony.getSBMLString(antimony.getMainModuleName()))


def _from_archive(path: Path) -> str:
    """The archive's one SBML model, or the one that its manifest marks as the master."""
    try:
        with zipfile.ZipFile(io.BytesIO(read_bytes(path, MAX_SBML_BYTES))) as archive:
            manifest = parse_xml(_member(archive, "manifest.xml", path), f"the manifest of {path.name}")
            models = [entry for entry in manifest if re.search(r"[/.]sbml\b", entry.get("format", ""))]
            masters = [entry for entry in models if entry.get("master") in ("true", "1")]
            names = [entry.get("location", "") for entry in masters or models]
            if len(names) != 1:
                found = f"several SBML models ({', '.join(names[:5])})" if names else "no SBML model"
                raise InputError(f"{path.name} lists {found}; unzip it, and give the model's own file")
            return _member(archive, names[0], path)
    except (zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError, EOFError) as error:
        raise InputError(f"{path.name} is not a readable COMBINE archive ({error}); export it again") from None


def _member(archive: zipfile.ZipFile, location: str, path: Path) -> str:
    wanted = posixpath.normpath(location.replace("\\", "/")).lstrip("/")
    for member in archive.infolist():
        if posixpath.normpath(member.filename.replace("\\", "/")).lstrip("/") == wanted:
            if member.file_size > MAX_SBML_BYTES:
                raise InputError(f"{wanted} in {path.name} is larger than {MAX_SBML_BYTES // MEGABYTE} MB")
            return decode(archive.read(member))
    raise InputError(f"{path.name} has no {wanted}; export the COMBINE archive again")
