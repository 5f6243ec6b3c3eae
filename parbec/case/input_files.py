"""The files that a case names. They are looked at apart from reading it, because a resumed run may not need them."""

from parbec.case.case import Case
from parbec.case.section import Section
from parbec.importers.imported_field import ImportedField, inspect
from parbec.importers.request import Request


def input_files(case: Case) -> list[tuple[Section, Request]]:
    """Each file once, with the section that first names it."""
    files: list[tuple[Section, Request]] = []
    named = [(case.section(start.prefix.removesuffix(".") or "initial"), start.request) for start in case.starts]
    for section in (case.section("model"), *(stage.model_section for stage in case.stages)):
        named.append((section, section.file("potential_file")))
    for section, request in named:
        if request and all(request != known for _, known in files):
            files.append((section, request))
    return files


def inspect_files(case: Case) -> list[ImportedField]:
    fields = []
    for section, request in input_files(case):
        with section.naming_keys():
            fields.append(inspect(request, case.box))
    return fields
