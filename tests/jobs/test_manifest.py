import pytest

from ddspmm_jax.core.errors import InputError
from ddspmm_jax.jobs.manifest import Job, read_jobs


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('name,mixture,score,instruments,start\nÉté,takes/a.wav,"1.mid, 2.mid","flute,cello",1.5\n', "utf-8"),
        (
            "My jobs\r\n\r\nStart (s);Name;Mixture;Score;Instruments\r\n"
            "1,5;Été;takes\\a.wav;1.mid,2.mid;flute, cello\r\n;;;;",
            "cp1252",
        ),
        (
            "name\tmixture\tscore\tinstrument\tstart\nÉté \ttakes/a.wav\t1.mid;2.mid\tflute;cello\t1.5",
            "utf-16",
        ),
    ],
)
def test_a_manifest_as_spreadsheets_save_it(tmp_path, text, encoding):
    (tmp_path / "takes").mkdir()
    (tmp_path / "takes/a.wav").touch()
    (tmp_path / "jobs.csv").write_bytes(text.encode(encoding))
    score = f"{tmp_path / '1.mid'},{tmp_path / '2.mid'}"
    expected = Job("Été", str(tmp_path / "takes/a.wav"), score, ("flute", "cello"), 1.5, 9.0)
    assert read_jobs(tmp_path / "jobs.csv", Job(end_s=9.0)) == ([expected], ())


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("../up,a,b", "cannot name a folder"),
        (",a,b", "cannot name a folder"),
        ("FIRST,a,b", "is taken"),
        ("summary.csv,a,b", "is taken"),
        ("x,a", "score is empty"),
        ("x,a,b,1:75", "in seconds"),
        ("x,a,b,1,c", "more cells"),
    ],
)
def test_a_bad_row_fails_alone(tmp_path, row, fault):
    (tmp_path / "jobs.csv").write_text(f"name,mixture,score,end\nfirst,a,b\n{row}\nlast,a,b")
    first, bad, last = read_jobs(tmp_path / "jobs.csv", Job())[0]
    assert "line 3" in bad.fault and fault in bad.fault and not first.fault and not last.fault


def test_empty_cells_as_r_writes_them(tmp_path):
    (tmp_path / "jobs.csv").write_text(
        '"","name","mixture","score","instruments","end"\n"1","NA","a","b",NA,NA'
    )
    (job,), notices = read_jobs(tmp_path / "jobs.csv", Job())
    assert (job.name, job.instruments, job.end_s, job.fault, notices) == ("NA", None, None, "", ())


def test_a_missing_column_is_refused(tmp_path):
    (tmp_path / "jobs.csv").write_text("name,recording,score\na,b,c")
    with pytest.raises(InputError, match="column named mixture"):
        read_jobs(tmp_path / "jobs.csv", Job())


def test_a_row_named_by_its_number_is_no_comment(tmp_path):
    rows = "name,mixture,score\n# 1,a.wav,a.mid\n# old,b.wav,b.mid\n# 2 more to come\n#3,c.wav,c.mid\n"
    (tmp_path / "jobs.csv").write_text(rows)
    assert [job.name for job in read_jobs(tmp_path / "jobs.csv", Job())[0]] == ["# 1", "#3"]


def test_times_may_be_by_the_clock(tmp_path):
    (tmp_path / "jobs.csv").write_text("name;mixture;score;start;end\nx;a;b;0:12.5;1:02,5")
    (job,), _ = read_jobs(tmp_path / "jobs.csv", Job())
    assert (job.start_s, job.end_s) == (12.5, 62.5)


def test_a_jobs_files_are_found_in_a_folder_with_a_comma(tmp_path):
    (folder := tmp_path / "Bach, J. S").mkdir()
    files = [folder / name for name in ("a.wav", "1.mid", "2.mid")]
    for file in files:
        file.write_text("content")
    (folder / "jobs.csv").write_text('name,mixture,score\nx,a.wav,"1.mid,2.mid"')
    assert read_jobs(folder / "jobs.csv", Job())[0][0].files() == files
