"""What cannot be honoured is refused by name."""

import gzip
import subprocess
import sys

import pytest
from sbml_documents import (
    CORE,
    DECAY,
    LEVEL_1,
    composed,
    contents,
    defined,
    document,
    event,
    function,
    initial,
    level_2,
    listed,
    mathml,
    parameter,
    rate,
    reaction,
    rule,
    share,
    species,
    submodels,
    tag,
)

from pyide import LimitError, Model, ModelError


def requiring(package, version=1, required="true"):
    namespace = f"http://www.sbml.org/sbml/level3/version1/{package}/version{version}"
    return f'{CORE} xmlns:{package}="{namespace}" {package}:required="{required}"'


X = parameter("x", 1)
DELETION = '<comp:listOfDeletions><comp:deletion comp:idRef="lost"/></comp:listOfDeletions>'
REFUSED = {
    "algebraic rule": document(X, tag("algebraicRule", mathml("x - 1"))),
    "'J' is a fast reaction": level_2(
        4,
        *DECAY[:2],
        tag("reaction", listed("Products", ['<speciesReference species="A"/>']), id="J", fast=True),
    ),
    "has a delay": document(X, event("time > 1", tag("delay", mathml("1")), x="2")),
    "other than the number 0": document(
        X, parameter("wait", 0), event("time > 1", tag("delay", mathml("wait")), x="2")
    ),
    "has a priority": document(X, event("time > 1", tag("priority", mathml("1")), x="2")),
    "constraint": document(X, tag("constraint", mathml("x > 0"))),
    "'distrib'": document(X, root=requiring("distrib")),
    "'qual'": document(X, root=requiring("qual")),
    "'fbc'": document(reaction("J", [], [], None), root=requiring("fbc", 1, "false")),
    "'x' depends on itself|'y' depends on itself": document(defined("x", "y"), defined("y", "x")),
    "'x' depends on itself": document(X, initial("x", "x + 1")),
    "rate of change of 'y'": document(defined("x", "rateOf(y)"), defined("y", "time")),
    "rateOf something": document(X, function("f", "a, rateOf(a)"), defined("y", "f(2*x)")),
    "reads 'y'": document(defined("x", "y")),
    "'f', which has no definition": document(defined("x", "f(1)")),
    "'f', which calls itself": document(function("f", "a, f(a)"), defined("x", "f(1)")),
    "2 argument": document(function("f", "a, a"), defined("x", "f(1, 2)")),
    "'sin' to 0": document(defined("x", "<apply><sin/></apply>")),
    "used twice": document(X, X),
    "two rules": document(X, rate("x", "1"), rate("x", "2")),
    "assignment rule already": document(defined("x", "1"), event("time > 1", x="2")),
    "declared constant": document(parameter("x", 1, constant=True), rate("x", "1")),
    "'y' is not a compartment": document(X, rule("y", "1")),
    "boundaryCondition": document(*DECAY, rate("A", "1")),
    "no stoichiometry": document(*DECAY[:2], reaction("J", [share("A", None)], [], "1")),
    "compartment 'V', which does not exist": document(species("A", amount=1)),
    "'floor' hides": document(
        parameter("floor", 1), parameter("ceil", 1), defined("x", "floor(time)")
    ),
    "contains itself": composed(submodels(a="loop"), loop=submodels(b="loop")),
    "does not define the submodel 'lost'": composed(submodels(a="lost")),
    "'absent.xml' is not a file": composed(submodels(a="other"), "absent.xml"),
    "is empty": document(),
    "no model": f"<sbml {CORE}/>",
    "cannot be read": LEVEL_1.format(2, "species").replace("pow(k, 2)", "pow(k,"),
    "no known SBML": level_2(4, X).replace('version="4"', ""),
    "cannot be merged": composed(
        submodels(a="m").replace("></comp:submodel>", f">{DELETION}</comp:submodel>"), m=contents(X)
    ),
    "'1,5' for a number": document(defined("x", "<cn>1,5</cn>")),
    "'1.5' for a number of type integer": document(defined("x", '<cn type="integer">1.5</cn>')),
    "base 10": document(defined("x", '<cn type="integer" base="2">10</cn>')),
    "<degree>": document(defined("x", "<apply><root/><pi/><degree><pi/></degree></apply>")),
    "several versions": document(X, root=f'{CORE} xmlns:old="http://www.sbml.org/sbml/level2"'),
    "timeConversionFactor": composed(
        contents(X) + submodels(a="m").replace("comp:id", 'comp:timeConversionFactor="x" comp:id'),
        m=contents(X, defined("y", "rateOf(x)")),
    ),
    "not SBML": "<html/>",
    "not well-formed": "x' = -x",
    "not valid SBML": document(parameter("x", "one")),
    "entity 'a'": '<!DOCTYPE sbml [<!ENTITY a "b">]>' + document(X),
    "compressed": gzip.compress(document(X).encode()),
    "save it as UTF-8": b"<sbml \xff/>",
}
TOO_LARGE = {
    "nest 2,000": document(defined("x", "<apply><abs/>" * 5000 + "<pi/>" + "</apply>" * 5000)),
    "each term": document(defined("x", tag("apply", "<plus/>", "<pi/>" * 5000))),
    "nest 100": document(defined("x", "<apply><abs/>" * 900 + "<pi/>" + "</apply>" * 900)),
    "Level 1 formula": LEVEL_1.format(2, "species").replace("log(exp(2))", "-" * 5000 + "1"),
    "operations at most": document(
        function("f", "a, a*a*a*a*a*a*a*a"), defined("x", "f(" * 20 + "time" + ")" * 20)
    ),
    "submodels may expand": composed(
        submodels(a="m0"),
        m25=contents(X),
        **{f"m{k}": submodels(a=f"m{k + 1}", b=f"m{k + 1}") for k in range(25)},
    ),
}


class TestRefusals:
    @pytest.mark.parametrize("message", REFUSED)
    def test_by_name(self, read, message):
        with pytest.raises(ModelError, match=message):
            read(REFUSED[message])

    @pytest.mark.parametrize("message", TOO_LARGE)
    def test_limits(self, read, message):
        with pytest.raises(LimitError, match=message):
            read(TOO_LARGE[message])

    def test_only_elements_count_as_elements(self, read, monkeypatch):
        monkeypatch.setattr("pyide.model.sbml.survey.MAX_ELEMENTS", 10)
        assert read(document(X) + f"<!-- {'<a/>' * 20} -->").parameters
        with pytest.raises(LimitError, match="10 elements"):
            read(document(*(parameter(f"p{k}", 1) for k in range(10))))

    def test_a_huge_file(self, tmp_path):
        with (tmp_path / "huge.xml").open("wb") as file:
            file.truncate(60_000_000)
        with pytest.raises(LimitError, match="50 MB"):
            Model.from_sbml(tmp_path / "huge.xml")

    def test_a_truncated_file(self, read):
        text = document(*DECAY)
        for end in range(0, len(text), 37):
            with pytest.raises(ModelError, match=r"line \d+, column \d+: .* XML"):
                read(text[:end])

    @pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1"])
    def test_other_encodings_are_not_refused(self, read, encoding):
        declaration = f"<?xml version='1.0' encoding='{encoding.removesuffix('-sig')}'?>\r\n"
        text = declaration + document(*DECAY, name="Lépisme")
        assert read(text.encode(encoding)) == read(document(*DECAY))

    def test_without_libsbml(self):
        job = "import sys; sys.modules['libsbml'] = None; import pyide; pyide.Model.from_sbml('a')"
        done = subprocess.run([sys.executable, "-c", job], capture_output=True, text=True)
        assert "pip install python-libsbml" in done.stderr.splitlines()[-1]
