"""Run a command, and print its output, its wall time and its peak memory as JSON.

A child's peak starts at its parent's size, so the parent must be as small as this.
"""

import json
import resource
import subprocess
import sys
from time import perf_counter

start = perf_counter()
output = subprocess.run(sys.argv[1:], stdout=subprocess.PIPE, text=True, check=True).stdout
seconds = perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss  # KiB, but bytes on macOS
mebibytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
print(json.dumps({"output": output, "seconds": seconds, "mebibytes": mebibytes}))
