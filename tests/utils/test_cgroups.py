"""The limits of containers and job schedulers, read from folders like Linux's."""

import math

import pytest

from skfastproj._utils import cgroups, memory


@pytest.fixture
def mount(tmp_path, monkeypatch):
    def write(membership, files):
        for name, text in (files | {"membership": membership}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")

    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "_MEMBERSHIP", tmp_path / "membership")
    return write


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"memory.max": "3000"}, 3000),
        ("0::/jobs/7", {"jobs/memory.max": "2000", "jobs/7/memory.max": "max"}, 2000),
        ("5:cpu:/\n4:memory:/job", {"memory/job/memory.limit_in_bytes": "1000"}, 1000),
        ("4:memory:/not/mounted", {"memory/memory.limit_in_bytes": "500"}, 500),
    ],
)
def test_memory(membership, files, expected, mount):
    mount(membership, files)
    assert memory.memory_limit.__wrapped__() == expected


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "150000 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("0::/jobs/7", {"jobs/cpu.max": "200 100", "jobs/7/cpu.max": "400 100"}, 2),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": "300", "cpu/cpu.cfs_period_us": "100"}, 3),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, math.inf),
    ],
)
def test_cpu(membership, files, expected, mount):
    mount(membership, files)
    assert cgroups.cpu_quota.__wrapped__() == expected
