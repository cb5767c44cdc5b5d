import os

import pytest

from jaxid.errors import InputError
from jaxid.files import atomic_write, check_writable, discard_unfinished, read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, end):
    (path := tmp_path / "a").write_bytes(f"# Álvarez{end}b = 1{end}".encode(encoding))
    assert read_text(path) == "# Álvarez\nb = 1\n"


def test_code_page_is_refused_with_its_line(tmp_path):
    (path := tmp_path / "a").write_bytes("a = 1\n# Álvarez".encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2: .*Save the file as UTF-8"):
        read_text(path)


@pytest.mark.parametrize(
    ("raised", "seen"), [(KeyboardInterrupt, KeyboardInterrupt), (OSError(28, ""), InputError)]
)
def test_failed_write_keeps_the_old_file_and_leaves_nothing(tmp_path, raised, seen):
    (path := tmp_path / "a").write_text("old")
    with pytest.raises(seen), atomic_write(path) as draft:
        draft.write_text("half")
        raise raised
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["a"]


def test_drafts_can_be_discarded_in_the_middle_of_a_write(tmp_path):
    with pytest.raises(InputError), atomic_write(tmp_path / "a") as draft:
        draft.write_text("half")
        discard_unfinished()
    assert not os.listdir(tmp_path)


def test_write_goes_through_a_link_and_keeps_permissions(tmp_path):
    (real := tmp_path / "real").write_text("old")
    real.chmod(0o640)
    (link := tmp_path / "link").symlink_to(real)
    with atomic_write(link) as draft:
        draft.write_text("new")
    assert link.is_symlink() and real.read_text() == "new"
    assert real.stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize(
    ("name", "cause"), [("no/a", "no folder"), (".", "is a folder"), ("a" * 300, "too long")]
)
def test_unwritable_paths(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_writable(tmp_path / name)


def test_check_leaves_nothing(tmp_path):
    check_writable(tmp_path / "a")
    assert not os.listdir(tmp_path)
