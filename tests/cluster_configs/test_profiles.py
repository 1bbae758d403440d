import pytest
from feederflow.cluster_configs.connection import connect
from feederflow.cluster_configs.errors import ClusterError
from feederflow.cluster_configs.profile import BUILT_IN, load_profile


@pytest.mark.parametrize("name", sorted(file.stem for file in BUILT_IN.glob("*.yaml")))
def test_built_in_profiles_load(name):
    assert load_profile(name).kind == name


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_profile_reads_the_same_however_it_was_saved(tmp_path, encoding):
    file = tmp_path / "my site.yml"
    file.write_bytes("kind: slurm\r\njob:\r\n  account: réseau\r\n".encode(encoding))
    assert load_profile(file).job == {"account": "réseau"}


def test_a_wall_time_without_quotes_stays_a_wall_time(tmp_path):
    (tmp_path / "p.yaml").write_text("kind: slurm\njob: {walltime: 12:00:00, cores: 4}")
    assert load_profile(tmp_path / "p.yaml").job == {"walltime": "12:00:00", "cores": 4}


def test_capitals_and_quoted_numbers_are_understood(tmp_path):
    (tmp_path / "p.yaml").write_text("kind: SLURM\nworkers: '8'")
    profile = load_profile(tmp_path / "p.yaml")
    assert (profile.kind, profile.workers) == ("slurm", 8)


def test_nested_dask_settings_leave_their_siblings_alone(tmp_path):
    (tmp_path / "p.yaml").write_text("kind: local\ndask: {distributed: {comm: {shard: 1MB}}}")
    settings = load_profile(tmp_path / "p.yaml").dask_settings
    assert settings["distributed.comm.shard"] == "1MB"
    assert "distributed" not in settings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no cluster profile"),
        ("workers: 2", "kind is missing"),
        ("kind: [a]", "Choose one of local, slurm"),
        ("kind: local\nworker: 2", "Did you mean workers"),
        ("kind: local\nworkers: 0", "Give 1 or more"),
        ("kind: local\nworkers: yes", "whole number"),
        ("kind: local\nworker_timeout_s: .nan", "seconds above 0"),
        ("kind: local\nenvironment: {'a; b': 1}", "no variable name"),
        ("kind: local\n\tworkers: 2", "line 2, column 1"),
        ("kind: !!python/name:os.system", "Correct the YAML"),
        ("a: &a [1]\nb: [*a, *a]", "no aliases"),
        pytest.param("[" * 5000, "10 levels", id="deep"),
        pytest.param("#" * 200_000, "100,000 bytes", id="large"),
        ("kind: scheduler", "no address"),
        ("kind: scheduler\nscheduler_file: gone.json", "no scheduler file"),
        ("kind: scheduler\naddress: 127.0.0.1:1\ntls: {cert: gone.pem}", "no file"),
        ("kind: slurm\njob: {memory: 1GB, wall_time: 1}", "Did you mean walltime"),
        ("kind: pbs\njob: {memory: 1GB, cores: 4, processes: 2}", "must equal cores"),
        ("kind: slurm\njob: {memory: 4}", "with its unit"),
        ("kind: slurm\ninterface: nope9\njob: {memory: 1GB}", "Choose from lo"),
    ],
)
def test_a_bad_profile_is_refused_by_name(tmp_path, text, message):
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(ClusterError, match=message) as caught, connect(cluster=tmp_path / "p.yaml"):
        pass
    assert caught.value.bad_input
    assert "p.yaml" in str(caught.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": "slrum"}, "one of local, mpi, pbs, scheduler, slurm"),
        ({"workers": 0}, "1 or more"),
        ({"workers": 2, "cluster": "local"}, "only one"),
        ({"cluster": "slurm", "scheduler": "tcp://127.0.0.1:1"}, "only one"),
        ({"scheduler": "no port"}, "tcp://HOST:PORT"),
        ({"scheduler": "tls://127.0.0.1:1"}, "needs certificates"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ClusterError, match=message) as caught, connect(**options):
        pass
    assert caught.value.bad_input
