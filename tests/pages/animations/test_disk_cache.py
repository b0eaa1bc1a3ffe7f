import itertools

from pages.animations import disk_cache
from pages.player.animation import Animation


def test_a_figure_is_made_again_only_if_it_could_differ(tmp_path, monkeypatch):
    (source := tmp_path / "code").mkdir()
    monkeypatch.setattr(disk_cache, "_SOURCES", [source])
    file, count = tmp_path / "kept", itertools.count(1)

    def made(key="a", file=file):
        kept = disk_cache.kept_in(file, key, lambda: Animation([], {"n": next(count)}))
        return kept.payload["n"]

    assert [made(), made(), made("b"), made("b")] == [1, 1, 2, 2]
    (source / "solver.py").write_text("")
    assert [made("b"), made("b")] == [3, 3]
    file.write_bytes(file.read_bytes()[:-5])
    assert [made("b"), made(file=tmp_path / "nowhere" / "kept")] == [4, 5]
