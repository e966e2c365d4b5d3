import pytest

import raypipe
from raypipe.config.file import load_config

MODELS = "models:\n  m: {source: ak135}\n"
BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 40))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MODELS + "residuals:\n  r: {catalogue: c, model: m}\n", r"line 4: residuals.r.catalogue: 'c' is not among"),
        (MODELS + "catalogs: {}\n", "line 3: catalogs: unknown key; did you mean catalogues"),
        (MODELS + "  m: {source: prem}\n", "line 3: the key 'm' is given twice"),
        (MODELS + "  ../up: {source: prem}\n", "line 3: models.../up: a name starts"),
        (MODELS + "  n: {source: ak136}\n", "line 3: .*no such file.*standard models are 1066a"),
        (MODELS + "catalogues:\n  c: {picks: '*.isf'}\n", "line 4: .*no file matches"),
        (MODELS + "cluster: {kind: address}\n", "line 3: cluster: `address`"),
        (MODELS + "cluster: {kind: slurm, queue: 'a; rm x'}\n", "line 3: cluster.queue"),
        (MODELS + "residuals:\n  r: {catalogue: c, model: m, corrections: [tides]}\n", "the corrections are"),
        (MODELS + "\tbad", "line 3: is not valid YAML"),
        (MODELS + "output: !!python/name:os.system\n", "line 3: is not valid YAML"),
        ("", "must hold a mapping"),
        ("a: " + "[" * 5000, "nested deeper than the limit"),
        ("a: &a [*a]", "aliases included"),
        (BOMB, "aliases included"),
    ],
    ids=lambda value: value[-25:],
)
def test_faults_are_named_with_their_line(tmp_path, text, message):
    (tmp_path / "config.yaml").write_text(text)
    with pytest.raises(raypipe.InputError, match=f"config.yaml.*{message}"):
        load_config(tmp_path / "config.yaml")


def test_paths_are_relative_to_the_file_and_a_number_can_be_a_name(tmp_path):
    (tmp_path / "picks.csv").touch()
    (tmp_path / "config.yaml").write_text(
        "catalogues:\n  2010: {picks: picks.csv}\ncluster: {address: 'tcp://127.0.0.1:1'}\n"
    )
    config = load_config(tmp_path / "config.yaml")
    assert config.catalogues["2010"].picks == (str(tmp_path / "picks.csv"),)
    assert (config.output, config.cluster.kind) == (str(tmp_path / "results"), "address")
