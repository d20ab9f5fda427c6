import itertools
import random
import shutil
import sqlite3
import struct
import tempfile
import tracemalloc
from contextlib import closing, suppress

import lz4.frame
import pytest
from bag_builder import DATA, T0, TICK, needs_data, text, transform, write

from gevo_ros.bags.cdr import serialize
from gevo_ros.bags.reader import Recording
from gevo_ros.bags.storage import BagError

FORMATS = [
    ("MCAP", "NONE"),
    ("MCAP", "STORAGE"),
    ("MCAP", "FILE"),
    ("MCAP", "MESSAGE"),
    ("SQLITE3", "NONE"),
    ("SQLITE3", "FILE"),
    ("SQLITE3", "MESSAGE"),
]


def chatter(count, size=20, start=0, step=1):
    noise = random.Random(start)
    return [(T0 + i * TICK, f"/t{i % 2}", text(noise.randbytes(size).hex())) for i in range(start, count, step)]


def raw(messages):
    return [(time, topic, bytes(serialize(message))) for time, topic, message in messages]


def everything(*paths):
    with Recording(paths) as bag:
        return [(r.time, r.topic, r.data) for r in bag.read(bag.topics)], bag.warnings


def storage_file(folder):
    return next(file for file in folder.iterdir() if file.name != "metadata.yaml")


@pytest.mark.parametrize(("storage", "compression"), FORMATS)
def test_every_format_reads_as_a_folder_and_as_a_bare_file(tmp_path, storage, compression):
    messages = chatter(30)
    folder = write(tmp_path / "bag", messages, storage, compression).rename(tmp_path / "a bag?#%")
    assert everything(folder) == everything(storage_file(folder)) == (raw(messages), [])
    with Recording([folder]) as bag:
        assert {(t.name, t.type, t.count) for t in bag.topics.values()} == {
            (name, "std_msgs/msg/String", 15) for name in ("/t0", "/t1")
        }
        assert [record.topic for record in bag.read(["/t1"])] == ["/t1"] * 15


def test_several_bags_merge_by_time_and_a_repeated_one_counts_once(tmp_path):
    parts = [chatter(30, start=start, step=3) for start in range(3)]
    bags = [write(tmp_path / str(i), part, ("MCAP", "SQLITE3")[i % 2]) for i, part in enumerate(parts)]
    assert everything(*bags, bags[0])[0] == sorted(raw(itertools.chain(*parts)))


def test_chunks_written_out_of_order_are_read_in_order(tmp_path):
    messages = chatter(60, size=30_000)
    assert everything(write(tmp_path / "bag", messages[1::2] + messages[::2]))[0] == raw(messages)


def test_a_split_bag_with_a_part_missing_gives_the_rest_and_a_warning(tmp_path):
    messages, folder = chatter(30), tmp_path / "split"
    folder.mkdir()
    for part in range(3):
        source = write(tmp_path / f"p{part}", messages[10 * part : 10 * part + 10], "SQLITE3")
        shutil.move(storage_file(source), folder)
    assert everything(folder) == (raw(messages), [])
    (folder / "metadata.yaml").write_text(
        "rosbag2_bagfile_information: {relative_file_paths: [p0.db3, p1.db3, p2.db3]}"
    )
    (folder / "p1.db3").unlink()
    records, warnings = everything(folder)
    assert records == raw(messages[:10] + messages[20:])
    assert "p1.db3 is missing" in warnings[0]


@pytest.mark.parametrize(("storage", "compression"), FORMATS)
def test_a_truncated_bag_yields_its_beginning_with_a_warning(tmp_path, storage, compression):
    messages = chatter(400, size=1500)
    file = storage_file(write(tmp_path / "bag", messages, storage, compression))
    file.write_bytes(file.read_bytes()[: int(0.6 * file.stat().st_size)])
    records, warnings = everything(file.parent)
    assert 180 < len(records) < 260
    assert records == raw(messages[: len(records)])
    assert "cut short" in warnings[0]


@pytest.mark.parametrize(("storage", "compression"), FORMATS)
def test_any_damage_gives_messages_or_a_bag_error(tmp_path, storage, compression):
    file = storage_file(write(tmp_path / "bag", chatter(20), storage, compression))
    whole, noise, survivors = file.read_bytes(), random.Random(0), 0
    for trial in range(50):
        data = bytearray(whole[: noise.randrange(len(whole))] if trial % 2 else whole)
        for _ in range(0 if trial % 2 else len(whole) // 500 + 1):
            data[noise.randrange(len(data))] = noise.randrange(256)
        file.write_bytes(data)
        with suppress(BagError):
            survivors += bool(everything(file)[0])
    assert survivors or compression == "FILE"


def test_a_killed_recorder_leaves_messages_in_the_write_ahead_log(tmp_path):
    file = storage_file(write(tmp_path / "bag", chatter(2), "SQLITE3"))
    with closing(sqlite3.connect(file)) as recorder:
        recorder.execute("PRAGMA journal_mode = WAL")
        recorder.execute("INSERT INTO messages VALUES (3, 1, ?, ?)", (T0 + 9 * TICK, b"last"))
        recorder.commit()
        copy = shutil.copytree(file.parent, tmp_path / "killed")
    assert everything(copy)[0][-1] == (T0 + 9 * TICK, "/t0", b"last")


@pytest.mark.parametrize("chunked", [False, True])
def test_mcap_with_no_summary_and_no_chunks_or_lz4_ones(tmp_path, chunked):
    def record(opcode, body):
        return struct.pack("<BQ", opcode, len(body)) + body

    def strings(*texts):
        return b"".join(struct.pack("<I", len(entry)) + entry for entry in texts)

    body = record(3, b"\1\0" + strings(b"std_msgs/msg/String", b"ros2msg", b"string data"))
    body += record(4, b"\7\0\1\0" + strings(b"/t", b"cdr", b""))
    body += b"".join(record(5, struct.pack("<HIQQ", 7, 0, time, time) + b"%d" % time) for time in (5, 3, 8))
    if chunked:
        packed = lz4.frame.compress(body)
        head = struct.pack("<QQQI", 3, 8, len(body), 0) + strings(b"lz4") + struct.pack("<Q", len(packed))
        body = record(6, head + packed)
    magic, file = b"\x89MCAP0\r\n", tmp_path / "plain.mcap"
    file.write_bytes(magic + record(1, strings(b"ros2", b"")) + body + record(2, bytes(20)) + magic)
    assert everything(file) == ([(3, "/t", b"3"), (5, "/t", b"5"), (8, "/t", b"8")], [])


def test_a_stretch_keeps_earlier_static_transforms(tmp_path):
    static = (T0, "/tf_static", transform(T0, "map", "camera", 1.0))
    with Recording([write(tmp_path / "bag", [static, *chatter(50)])]) as bag:
        stretch = [((r.time - T0) // TICK, r.topic) for r in bag.read(["/tf_static", "/t0"], start=2.0, duration=0.5)]
        assert stretch == [(20, "/tf_static"), (20, "/t0"), (22, "/t0"), (24, "/t0")]
        with pytest.raises(BagError, match=r"is 4\.9 s long"):
            next(bag.read(["/t0"], start=5.0))


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_memory_does_not_grow_with_the_bag(tmp_path, storage):
    folder = write(tmp_path / "bag", ((T0 + i, "/t", text("x" * 50_000)) for i in range(600)), storage)
    tracemalloc.start()
    with Recording([folder]) as bag:
        total = sum(len(record.data) for record in bag.read(["/t"]))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total > 30e6
    assert peak < 6e6


def test_unpacked_copies_are_removed(tmp_path, monkeypatch):
    folder = write(tmp_path / "bag", chatter(3), "SQLITE3", "FILE")
    (scratch := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    with Recording([folder]):
        assert any(scratch.iterdir())
    assert not any(scratch.iterdir())


@pytest.mark.parametrize(
    ("content", "cause"), [(None, "does not exist"), (b"#ROSRECORD V1.2", "version 2.0"), (b"hello", "neither")]
)
def test_what_is_no_bag_is_refused_with_the_remedy(tmp_path, content, cause):
    if content:
        (tmp_path / "file").write_bytes(content)
    with pytest.raises(BagError, match=cause):
        Recording([tmp_path / "file"])


def test_a_folder_of_bags_names_them(tmp_path):
    write(tmp_path / "robot1", chatter(1))
    with pytest.raises(BagError, match=r"give .*robot1"):
        Recording([tmp_path])


@needs_data
@pytest.mark.parametrize(
    ("name", "count"),  # As their recorders counted.
    [
        ("bagel_mcap_zstd", 6),
        ("rosbag2_empty", 0),
        ("rosbag2_mcap_services", 10),
        ("rosbag2_mcap_talker", 20),
        ("rosbag2_sqlite3_split", 6074),
        ("rosbag2_zstd_file_split", 775),
    ],
)
def test_other_peoples_bags_are_read_in_full(name, count):
    records, warnings = everything(DATA / "other_bags" / name)
    assert (len(records), warnings) == (count, [])
    assert all(a[0] <= b[0] for a, b in itertools.pairwise(records))
