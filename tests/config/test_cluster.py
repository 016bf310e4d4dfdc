import re
import shlex

import pytest
from pydantic import ValidationError

from pipeline.cluster.batch import job_script
from pipeline.cluster.cluster import open_cluster
from pipeline.config.cluster import ClusterSettings
from pipeline.errors import InputError
from tests.references import ROOT


def settings(folder, **keys):
    return ClusterSettings.model_validate(keys, context={"folder": folder})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("heading", ["", "[cluster]\r\n"])
def test_the_model_file_wins_over_its_profile(tmp_path, encoding, heading):
    text = heading + 'kind = "SLURM"\r\nqueue = "long"\r\naccount = 1234\r\nworkers = 8\r\n'
    (tmp_path / "site.toml").write_bytes(text.encode(encoding))
    read = settings(tmp_path, profile="site.toml", workers=2)
    assert (read.kind, read.queue, read.account, read.workers) == ("slurm", "long", "1234", 2)
    assert ClusterSettings.model_validate_json(read.model_dump_json()) == read


def test_a_profiles_paths_are_relative_to_the_profile(tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "a.toml").write_text('tls_ca_file = "ca.pem"\ntls_cert = "me.pem"')
    read = settings(tmp_path, profile="site/a.toml", address="tls://127.0.0.1:1")
    assert read.tls_cert == tmp_path / "site" / "me.pem"


@pytest.mark.parametrize("kind", ["slurm", "pbs"])
def test_the_bundled_profiles_hold_even_with_their_examples_switched_on(tmp_path, kind):
    assert settings(ROOT, profile=f"jobs/{kind}.toml").kind == kind
    examples = re.findall(r"^(?:# )?((\w+) = .*)", (ROOT / f"jobs/{kind}.toml").read_text(), re.M)
    (tmp_path / "all.toml").write_text("\n".join({key: line for line, key in examples}.values()))
    assert settings(tmp_path, profile="all.toml").memory == 4 * 10**9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "cannot read the profile"),
        ("kind = slurm", "not valid TOML.*line 1"),
        ('qeue = "x"', "unknown key 'qeue'.*Did you mean 'queue'"),
        ("# nothing", "sets no key"),
        ("# café", "sets no key"),
        ("workers = 0", "workers in the profile"),
    ],
)
def test_a_bad_profile_is_named(tmp_path, text, message):
    if text:
        (tmp_path / "site.toml").write_text(text, encoding="cp1252")
    with pytest.raises(ValidationError, match=message):
        settings(tmp_path, profile="site.toml")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"queue": "long"}, "queue needs kind"),
        ({"kind": "slurm", "queue": "a\nb"}, "one word"),
        ({"kind": "slurm", "directives": ["--qos=a\nls"]}, "one line"),
        ({"kind": "slurm", "walltime": 30}, "give a unit"),
        ({"kind": "slurm", "memory": 4000}, "give a unit"),
        ({"kind": "slurm", "address": "tls://127.0.0.1:1"}, "not both"),
        ({"address": "tcp://127.0.0.1:1", "tls_cert": "a"}, "tls://"),
    ],
)
def test_bad_keys_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        ClusterSettings(**keys)


def test_an_unknown_interface_is_named(tmp_path):
    unknown = ClusterSettings(kind="slurm", interface="lo9")
    with (
        pytest.raises(InputError, match="no network 'lo9'"),
        open_cluster(unknown, tmp_path, print),
    ):
        pass


@pytest.mark.parametrize(
    ("keys", "present", "absent"),
    [
        ({"kind": "slurm", "walltime": "1-02:03:04"}, ["-t 26:03:04", "--mem=6G"], " -A"),
        ({"kind": "slurm", "memory": "8GiB", "account": "me"}, ["--mem=8G", "-A me"], " -p"),
        ({"kind": "slurm", "directives": "#SBATCH --mem-per-cpu=1G"}, ["H --mem-per"], "--mem="),
        ({"kind": "pbs", "queue": "long"}, ["-q long", "mem=5341MB", "=01:00:00"], "SBATCH"),
        ({"kind": "pbs", "directives": ["-l nodes=1:ppn=1"]}, ["#PBS -l nodes=1"], "select="),
    ],
)
def test_job_headers(tmp_path, keys, present, absent):
    header = job_script(ClusterSettings(**keys), tmp_path, 4 * 10**9).partition("exec >>")[0]
    assert all(text in header for text in present)
    assert absent not in header


def test_showing_a_script_writes_nothing(tmp_path):
    folder = tmp_path / "a 'b' $c %d"
    script = job_script(ClusterSettings(kind="slurm"), folder, 1)
    assert str(folder / "private" / "key.pem") in shlex.split(script.splitlines()[-1])
    assert list(tmp_path.iterdir()) == []
    assert job_script(ClusterSettings(), folder, 1) is None
