"""Enough of ISO Schematron to run NASA's PDS4 rules, which need XSLT 2, with Saxon."""

import json

from lxml import etree
from saxonche import PySaxonProcessor

SCH = "{http://purl.oclc.org/dsdl/schematron}"
XSL = "{http://www.w3.org/1999/XSL/Transform}"


def failures(rules_path, documents):
    """For each document, the tests that it fails."""
    rules = etree.parse(str(rules_path)).getroot()
    prefixes = {each.get("prefix"): each.get("uri") for each in rules.iter(f"{SCH}ns")}
    sheet = etree.Element(f"{XSL}stylesheet", version="3.0", nsmap=prefixes | {"xsl": XSL[1:-1]})
    etree.SubElement(sheet, f"{XSL}output", method="text")
    start = etree.SubElement(sheet, f"{XSL}template", match="/")
    for number, pattern in enumerate(rules.iter(f"{SCH}pattern")):
        mode = f"pattern{number}"
        etree.SubElement(start, f"{XSL}apply-templates", select="/ | //* | //@*", mode=mode)
        etree.SubElement(sheet, f"{XSL}template", match="/ | * | @*", mode=mode, priority="-1000")
        for place, rule in enumerate(
            pattern.iter(f"{SCH}rule")
        ):  # a node fires its first rule only
            template = etree.SubElement(
                sheet, f"{XSL}template", match=rule.get("context"), mode=mode, priority=str(-place)
            )
            for let in (*pattern.findall(f"{SCH}let"), *rule.findall(f"{SCH}let")):
                etree.SubElement(
                    template, f"{XSL}variable", name=let.get("name"), select=let.get("value")
                )
            for check in rule.iter(f"{SCH}assert", f"{SCH}report"):
                test = check.get("test")
                fails = f"not({test})" if check.tag == f"{SCH}assert" else test
                etree.SubElement(template, f"{XSL}if", test=fails).text = json.dumps(test) + "\n"
    with PySaxonProcessor(license=False) as saxon:
        compiled = saxon.new_xslt30_processor().compile_stylesheet(
            stylesheet_text=etree.tostring(sheet).decode()
        )
        reports = (
            compiled.transform_to_string(xdm_node=saxon.parse_xml(xml_text=each))
            for each in documents
        )
        return [[json.loads(line) for line in (report or "").splitlines()] for report in reports]
