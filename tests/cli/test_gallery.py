from pathlib import Path

import pytest

import vfec_cvx

SCRIPTS = sorted((Path(vfec_cvx.__file__).parent / "gallery").glob("*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
@pytest.mark.slow
def test_an_example_fits_a_screen_validates_its_formula_and_draws(script, vfec):
    assert len(script.read_text(encoding="utf-8").splitlines()) <= 50
    assert vfec("gallery", script.stem).status == 0
    assert Path("gallery", f"{script.stem}.png").stat().st_size > 5000


def test_an_edited_script_is_kept(vfec):
    Path("delay.py").write_text("mine")
    assert "differs" in vfec("gallery", "--out", ".").err
    assert [path.name for path in Path().iterdir()] == ["delay.py"]
    assert "Did you mean 'delay'" in vfec("gallery", "dealy").err
