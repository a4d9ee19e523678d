"""Older levels, and submodels."""

import numpy as np
import pytest
from sbml_documents import (
    CORE,
    COUNT,
    DECAY,
    LEVEL_1,
    T,
    check,
    compartment,
    composed,
    contents,
    document,
    level_2,
    listed,
    mathml,
    solve,
    species,
    state,
    submodels,
    tag,
)


class TestLevelsAndPackages:
    @pytest.mark.parametrize(("version", "word"), [(1, "specie"), (2, "species")])
    def test_level_1(self, read, version, word):
        check(solve(read(LEVEL_1.format(version, word))), A=3 * np.exp(-6 * T), x=2 * T)

    def test_level_1_ids_that_look_like_constants(self, read):
        text = LEVEL_1.format(2, "species").replace('"k"', '"Pi"').replace("(k,", "(Pi,")
        check(solve(read(text)), A=3 * np.exp(-6 * T))

    @pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
    def test_level_2(self, read, version):
        formulas = {"A": "time", "B": '<cn type="rational">3<sep/>2</cn>'}
        products = [
            tag("speciesReference", tag("stoichiometryMath", mathml(formula)), species=name)
            for name, formula in formulas.items()
        ]
        local = listed("Parameters", [tag("parameter", id="k", value=2)])
        law = tag("kineticLaw", mathml("k"), local)
        copy = listed("EventAssignments", [tag("eventAssignment", mathml("1 - n"), variable="n")])
        text = level_2(
            version,
            (compartment(), species("A", amount=0), species("B", amount=0), COUNT),
            tag("reaction", listed("Products", products), law, id="J"),
            [tag("event", tag("trigger", mathml(f"time >= {x}")), copy) for x in (0, 1, 1)],
        )
        check(solve(read(text)), A=T**2 / 2, B=1.5 * T, n=T >= 1)

    def test_submodels(self, read, tmp_path):
        (tmp_path / "other.xml").write_text(document(*DECAY, id="decay"))
        text = composed(
            submodels(a="clock", b="other"), "other.xml", clock=contents(state("x", 1, "2"))
        )
        check(solve(read(text)), a__x=1 + 2 * T, b__A=3 * np.exp(-T / 2))

    def test_optional_packages_are_passed_over(self, read):
        root = f'{CORE} xmlns:p="http://example.org/pictures" p:required="false"'
        assert read(document(*DECAY, root=root)) == read(document(*DECAY))
