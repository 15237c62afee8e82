import json
import os
import shlex
import shutil
import subprocess
import time
from contextlib import ExitStack

import numpy as np
import pytest
from zmq.auth import create_certificates

from decoder_client import wire
from tests.clients.test_heartbeats import Cable
from tests.rigs.bridges.rigs import (
    Running,
    bare_server,
    decoded,
    decoding_server,
    free_ports,
    printed_velocity,
    snippets,
    velocity_of,
)
from tests.support import ROOT, need, wait_for

SOURCE = ROOT / "clients/c"
FLAGS = "-O1 -Wall -Wextra -Wpedantic -Werror"
GOLDEN = {case["name"]: case for case in json.loads((ROOT / "protos/golden.json").read_text())}
C_TYPES = {"u1": ("uint8_t", "DC_U8"), "u2": ("uint16_t", "DC_U16"), "f4": ("float", "DC_F32")}
PROBE = r"""
#include <stdio.h>
#include "codec.h"
static msgpack_sbuffer buffer;
void packed(const char *mistake) {
    for (size_t i = 0; i < buffer.size; i++) printf("%02x", (unsigned char)buffer.data[i]);
    puts(mistake ? mistake : "");
    msgpack_sbuffer_clear(&buffer);
}
void unpack(const char *payload, size_t size) {
    dc_output o;
    if (dc_unpack_output(payload, size, &o)) { puts("malformed"); return; }
    printf("%lld %g %d", (long long)o.seq, o.t, o.valid);
    for (size_t i = 0; i < o.dims; i++) printf(" %.17g %.17g", o.velocity[i], o.position[i]);
    puts("");
}
int main(void) { BODY }
"""


def execute(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    need(shutil.which("gcc") and shutil.which("make"), "gcc and make")
    headers = ["gcc", "-E", "-include", "zmq.h", "-include", "msgpack.h", "-xc", os.devnull]
    need(not subprocess.run(headers, capture_output=True).returncode, "libzmq and msgpack-c")
    folder = tmp_path_factory.mktemp("c")
    make = shlex.split(snippets("docs/c-client.md", "sh")[0].splitlines()[0])
    execute(make[0], "-C", ROOT, *make[1:], f"BUILD={folder}", "CC=gcc", f"CFLAGS={FLAGS}")
    return folder


def compile_c(build, code):
    (source := build / "program.c").write_text(code)
    libraries = [build / "libdecoder_client.a", "-lzmq", "-lmsgpackc"]
    execute("gcc", *FLAGS.split(), "-I", SOURCE, "-o", build / "program", source, *libraries)
    return build / "program"


def run_c(build, code):
    return execute(compile_c(build, code))


def probe(build, statements):
    return run_c(build, PROBE.replace("BODY", "\n".join(statements))).splitlines()


def array(kind, values):
    return f"({kind}[]){{{', '.join(map(repr, values))}}}"


def unpacking(payload):
    escaped = "".join(f"\\x{byte:02x}" for byte in payload)
    return f'unpack("{escaped}", {len(payload)});'


def test_packing_gives_the_golden_bytes(build):
    statements = []
    for code, (kind, dtype) in C_TYPES.items():
        m = GOLDEN[f"counts-{code}"]["message"]
        fields = [m["seq"], array(kind, m["counts"]), len(m["counts"]), dtype, m["bin_s"]]
        fields = ", ".join(map(str, [*fields, int("t" in m), m.get("t", 0)]))
        statements.append(f"packed(dc_pack_counts(&buffer, &(dc_bin){{{fields}}}));")
    m = GOLDEN["task-reach"]["message"]
    reach = f'{m["trial"]}, "{m["phase"]}", {array("double", m["target"])}, {len(m["target"])}'
    statements += [
        f"packed(dc_pack_task(&buffer, &(dc_task){{{t}}}));" for t in (reach, "-1,0,0,0")
    ]
    statements.append("packed(dc_pack_counts(&buffer, &(dc_bin){0}));")

    *golden, cleared, mistake = probe(build, statements)
    names = [*(f"counts-{code}" for code in C_TYPES), "task-reach"]
    assert golden == [GOLDEN[name]["hex"] for name in names]
    assert wire.unpack_task(bytes.fromhex(cleared)) == dict.fromkeys(["trial", "phase", "target"])
    assert "needs counts" in mistake


def test_golden_outputs_are_read_and_damaged_ones_refused(build):
    cases = [case for case in GOLDEN.values() if case["topic"] == "decoded"]
    whole, good = bytes.fromhex(cases[0]["hex"]), cases[0]["message"]
    changes = [{"velocity": [0.0] * 17}, {"position": [1]}, {"valid": 1}, {"velocity": ["a", 1]}]
    damaged = [whole[:size] for size in range(len(whole))] + [b"\x90"]
    damaged += [wire.pack(good | change) for change in changes]

    lines = probe(build, map(unpacking, [*(bytes.fromhex(c["hex"]) for c in cases), *damaged]))
    assert lines[len(cases) :] == ["malformed"] * len(damaged)
    for line, m in zip(lines, (case["message"] for case in cases), strict=False):
        vectors = np.column_stack([m["velocity"], m["position"]]).ravel()
        expected = np.array([m["seq"], m["t"], m["valid"], *vectors], float)
        np.testing.assert_array_equal(np.array(line.split(), float), expected)


def test_the_documented_program_and_the_example_drive_a_server_with_keys(build, tmp_path):
    for name in ("server", "client"):
        create_certificates(tmp_path, name)
    with decoding_server(tmp_path, "--keys", tmp_path) as server:
        (code,) = snippets("docs/c-client.md", "c")
        for port, address in ((5560, server.listen), (5561, server.publish)):
            code = code.replace(f'"tcp://127.0.0.1:{port}", NULL', f'"{address}", "{tmp_path}"')
        # Then silence: the newest output is the stop, and after it there is none.
        ending = """
            while ((output.valid || output.seq < 9) && dc_latest(from, &output, 30000) == 1) {}
            printf("valid %d, then %d", output.valid, dc_read(from, &output, 20));
            dc_subscriber_close"""
        printed = run_c(build, code.replace("dc_subscriber_close", ending))
        assert printed_velocity(printed) == pytest.approx(velocity_of([0, 2, 1, 3]), rel=1e-5)
        assert printed.endswith("valid 0, then 0")
        assert server.control.trajectory()["target"] == [[80, 0]] * 10

        lines = execute(build / "example", server.listen, server.publish, 4, tmp_path).splitlines()
        expected = [velocity_of((seq + np.arange(4)) % 3) for seq in range(50)]
        np.testing.assert_allclose([printed_velocity(line) for line in lines], expected, 1e-6)


def test_failures_say_why(build, tmp_path):
    absent = f"tcp://127.0.0.1:{free_ports(1)[0]}"
    calls = [
        f'dc_publisher_open("{absent}", NULL, 10)',
        f'dc_subscriber_open("{absent}", NULL, 10)',
        'dc_subscriber_open("nonsense", NULL, 10)',
        f'dc_publisher_open("{absent}", "{tmp_path}", 10)',
    ]
    statements = [f"if (!{call}) puts(dc_error());" for call in calls]
    statements.append(f"""dc_publisher *to = dc_publisher_open("{absent}", NULL, 0);
        printf("sent %d", dc_send_task(to, &(dc_task){{0}})); dc_publisher_close(to);""")
    reasons = ["--listen", "--publish", "An address looks like", "server.key", "sent 0"]
    for line, why in zip(probe(build, statements), reasons, strict=True):
        assert why in line


@pytest.mark.long
def test_clicks_travel_both_ways_and_a_cut_cable_is_noticed(build):
    with bare_server() as server, ExitStack() as stack:
        cables = Cable(stack, server.listen), Cable(stack, server.publish)
        body = f"""
            _Static_assert(sizeof(dc_output) == 288 && sizeof(dc_task) == 32, "released layouts");
            setbuf(stdout, NULL);
            dc_publisher *to = dc_publisher_open("{cables[0].address}", NULL, -1);
            dc_subscriber *from = dc_subscriber_open("{cables[1].address}", NULL, -1);
            dc_output o;
            while (dc_send_click(to, true) == 0) continue;
            puts("ready");
            for (int round = 0; round < 3; round++) {{
                getchar();
                dc_latest(from, &o, -1);
                bool clicked = dc_clicked(from);
                printf("seq %d click %d moving %g;", (int)o.seq, clicked, dc_moving(from));
                printf(" then %d\\n", dc_read(from, &o, 0) || dc_clicked(from));
            }}
            while (dc_read(from, &o, 50) != 1) dc_send_click(to, false);
            puts("found again");
            for (;;) dc_read(from, &o, 50), dc_send_click(to, false);"""
        program = compile_c(build, PROBE.replace("BODY", body))
        client = stack.enter_context(Running(program=[program], stdin=subprocess.PIPE))
        stack.callback(client.process.stdin.close)
        server.greet(client, "ready")
        assert server.take(wire.TASK) == {"click": True}
        rounds = {
            "seq 1 click 1 moving 0.5; then 0": [decoded(1, moving=0.5)],
            "seq 2 click 0 moving nan; then 0": [decoded(1, valid=False), decoded(2)],
            "seq 25 click 0 moving nan; then 0": [decoded(seq) for seq in range(1, 26)],
        }
        for expected, later in rounds.items():
            server.send(decoded(0, click=True), *later)
            time.sleep(0.3)  # nothing outside the client shows that they are all in its queue
            client.process.stdin.write(b"\n"), client.process.stdin.flush()
            client.says(expected)
        for cable in cables:
            cable.cut()
        while server.inlet.poll(300):
            server.take(wire.TASK)
        assert server.take(wire.TASK) == {"click": False}
        wait_for(lambda: (server.send(decoded(0)), "found again" in client.text)[1])
