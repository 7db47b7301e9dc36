"""The child process of one task: a pickled call comes in, and its result goes out as JSON."""

import pickle
import sys

from pyomo_ev.children import answer_pipe
from pyomo_ev.files import json_text


def main() -> None:
    with answer_pipe() as results:
        sys.path[:], call = pickle.load(sys.stdin.buffer)
        function, *arguments = map(pickle.loads, call)
        results.write(json_text(function(*arguments)).encode())


if __name__ == "__main__":
    main()
