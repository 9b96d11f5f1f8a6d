"""Requirements on logs as text, as JSON and as JUnit XML."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any
from xml.etree import ElementTree

from stlopt.monitoring.findings import Findings, VerdictRecord
from stlopt.report import verdicts

JUNIT = {"violated": "failure", "error": "error", "vacuous": "skipped"}
NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def details(finding: VerdictRecord) -> list[str]:
    """Sentences on what went wrong, or was not tested. The first matters most."""
    if finding.error:
        return [finding.error]
    if not (root := finding.explanation):
        return verdicts.caveats(finding)
    cause = f"Decided by {verdicts.cause(root, finding.continuous)}."
    return [cause, *verdicts.failures(root, finding.continuous), *verdicts.caveats(finding)]


def text(findings: Findings) -> str:
    lines = [str(findings.table())]
    for each in findings:
        if not each.error and (sentences := details(each)):
            lines += ["", f"{each.requirement}, on {each.log}:", *(f"  {s}" for s in sentences)]
    return "\n".join(lines)


def errors(findings: Findings) -> list[str]:
    return _placed(findings, ((each, each.error) for each in findings if each.error))


def notes(findings: Findings) -> list[str]:
    said = ((each, note) for each in findings for note in each.notes)
    return [*findings.requirements.notes, *_placed(findings, said)]


def _placed(findings: Findings, said: Iterable[tuple[VerdictRecord, str]]) -> list[str]:
    """Each message once, headed by the requirements and logs that it is about, unless by all."""
    about: dict[str, list[VerdictRecord]] = {}
    for finding, message in said:
        about.setdefault(message, []).append(finding)
    lines = []
    for message, found in about.items():
        names = dict.fromkeys(each.requirement for each in found)
        logs = dict.fromkeys(each.log for each in found if not message.startswith(each.log))
        heads = [
            ", ".join(some)
            for some, every in ((names, findings.requirements.formulas), (logs, findings.logs))
            if 0 < len(some) < len(every)
        ]
        lines.append(": ".join([*heads, message]))
    return lines


def document(findings: Findings) -> dict[str, Any]:
    keys = ("requirement", "log", "outcome", "satisfied", "robustness", "error", "notes")
    return {
        "satisfied": findings.satisfied,
        "counts": findings.counts,
        "requirements": {name: str(each) for name, each in findings.requirements.formulas.items()},
        "logs": findings.logs,
        "results": [
            {key: getattr(each, key) for key in keys}
            | verdicts.caveat_document(each)
            | {"details": details(each)}
            for each in findings
        ],
        "notes": findings.requirements.notes,
    }


def junit(findings: Findings) -> str:
    """A suite for each log, and a case for each requirement. A vacuous one counts as skipped."""

    def element(tag: str, text: str = "", **attributes: object) -> ElementTree.Element:
        made = ElementTree.Element(tag, {key: _xml(str(v)) for key, v in attributes.items()})
        made.text = _xml(text)
        return made

    def suite(tag: str, name: str, cases: list[VerdictRecord]) -> ElementTree.Element:
        count = Counter(each.outcome for each in cases)
        totals = {"failures": count["violated"], "errors": count["error"]}
        return element(tag, "", name=name, tests=len(cases), skipped=count["vacuous"], **totals)

    wanted = findings.requirements
    root = suite("testsuites", wanted.name, list(findings))
    del root.attrib["skipped"]  # which Jenkins's schema allows only on a suite
    for log in findings.logs:
        cases = [findings[name, log] for name in wanted.formulas]
        root.append(parent := suite("testsuite", log, cases))
        for each in cases:
            parent.append(case := element("testcase", name=each.requirement, classname=log))
            said = details(each)
            if each.outcome in JUNIT:
                case.append(element(JUNIT[each.outcome], "\n".join(said), message=said[0]))
                said = []
            lines = [wanted.descriptions.get(each.requirement), wanted.formulas[each.requirement]]
            lines += [f"{name}: {v:.6g}" for name, v in each.robustness.items() if v is not None]
            shown = [str(line) for line in (*lines, *said, *each.notes) if line not in (None, "")]
            case.append(element("system-out", "\n".join(shown)))
    ElementTree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{ElementTree.tostring(root, "unicode")}\n'


def _xml(text: str) -> str:
    """With an escape in place of each character that XML cannot hold."""
    return NOT_XML.sub(lambda found: ascii(found[0])[1:-1], text)
