"""A server on the loopback address, laid out like ESA's, CODE's and NAIF's, that can misbehave."""

import gzip
import hashlib
import json
import socketserver
import sys
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler

import ncompress
import yaml

from ifms_range import timescale
from ifms_range.commands.needs import ionosphere_names
from ifms_range.simulate.demo import write_orbit
from tests import gnss_files
from tests.network import LOOPBACK
from tests.support import cli, seconds, spawn

MEX, ROSETTA = "/esa/MARS-EXPRESS/kernels", "/esa/ROSETTA/kernels"
META_KERNEL, EARTH = f"{MEX}/mk/MEX_OPS.TM", "/naif/pck/earth_latest_high_prec.bpc"
_GUARDED = "import tests.network; from ifms_range.cli import main; main()"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        mirror = self.server
        mirror.asked.append(self.path)
        with suppress(ConnectionError):
            mirror.faults.get(self.path, Handler.serve)(self)

    def serve(self, path=None):
        content = self.server.files.get(path or self.path)
        if content is None:
            return self.answer(404)
        tag = f'"{hashlib.sha256(content).hexdigest()}"'
        if self.headers["If-None-Match"] == tag:
            return self.answer(304)
        self.server.sent.append(self.path)
        return self.answer(200, content, ETag=tag)

    def answer(self, status, content=b"", **headers):
        self.send_response(status)
        for name, value in ({"Content_Length": len(content)} | headers).items():
            if value is not None:
                self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(content)

    def half(self, **headers):
        content = self.server.files[self.path]
        self.answer(200, content[: len(content) // 2], **{"Content_Length": len(content)} | headers)

    def stall(self):
        self.server.has_stalled.set()
        self.server.released.wait(60)

    def log_message(self, *_):
        pass


class Mirror(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, scratch):
        super().__init__((LOOPBACK, 0), Handler)
        self.port, self.scratch = self.server_address[1], scratch
        self.url = f"http://{LOOPBACK}:{self.port}"
        self.files, self.faults, self.asked, self.sent = {}, {}, [], []
        self.has_stalled, self.released = threading.Event(), threading.Event()
        self.sources = {
            "esa_spice": f"{self.url}/esa", "code": f"{self.url}/code", "naif": f"{self.url}/naif"
        }  # fmt: skip

    def list_kernels(self, *names, path=META_KERNEL):
        others = ["ck/ATNM_P040101000000_00001.BC", "lsk/NAIF0012.TLS", "spk/DE405.BSP"]
        entries = "\n".join(f"'$KERNELS/{n}'" for n in [*others, *(f"spk/{n}" for n in names)])
        self.files[path] = (
            "KPL/MK\n\\begindata\nPATH_VALUES = ( '..' )\nPATH_SYMBOLS = ( 'KERNELS' )\n"
            f"KERNELS_TO_LOAD = (\n{entries}\n)\n\\begintext\n"
        ).encode()

    def add_orbit(self, name, start, end):
        write_orbit(self.scratch / "orbit.bsp", *(seconds(f"{t}T00:00:00") for t in (start, end)))
        self.files[f"{MEX}/spk/{name}"] = (self.scratch / "orbit.bsp").read_bytes()
        return name

    def add_maps(self, date, is_rapid=False):
        day = int(timescale.split(seconds(f"{date}T12:00:00"))[0])
        name, when = ionosphere_names(day, "ionex")[is_rapid], timescale.date_of(day)
        maps = gnss_files.ionex(gnss_files.constant(20 + is_rapid), when.timetuple()[:3]).encode()
        path = f"/code/{name}" if is_rapid else f"/code/{when.year}/{name}"
        self.files[path] = (ncompress.compress if name.endswith("Z") else gzip.compress)(maps)
        return path

    def options(self, folder, **sections):
        """Write options that take everything from a folder, and download only from here."""
        inputs = dict.fromkeys(("ifms", "kernels", "ionosphere", "weather"), ".")
        content = {"inputs": inputs, **sections, "downloads": {"sources": self.sources}}
        (folder / "options.yaml").write_text(yaml.safe_dump(content))
        return folder

    def fetch(self, folder, *flags, expect=0, **sections):
        self.asked.clear()
        self.sent.clear()
        return cli("fetch", self.options(folder, **sections), *flags, expect=expect)

    def report(self, folder, *flags, **keywords):
        """Return the state of each address in the report, by its path on this server."""
        files = json.loads(self.fetch(folder, "--json", *flags, **keywords).out)["files"]
        return {each["url"].removeprefix(self.url): each["state"] for each in files}

    def spawn(self, folder, before="", **keywords):
        """Start `fetch` on a folder that has our options, in a guarded process of its own."""
        assert self.url in (folder / "options.yaml").read_text()
        command = [sys.executable, "-c", before + _GUARDED]
        return spawn("fetch", folder, command=command, **keywords)
