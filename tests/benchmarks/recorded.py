"""Run the command line on one rank, and save its timeline in the file that is named first."""

import time

STARTED = time.perf_counter()

if __name__ == "__main__":
    import json
    import sys
    from pathlib import Path

    from mpicov.cli import main
    from mpicov.parallel import startup

    startup.use_one_thread()
    from mpicov.parallel.timeline import recording

    path, early = Path(sys.argv.pop(1)), time.perf_counter() - STARTED
    with recording() as stages:
        try:
            main()
        except SystemExit as end:
            status = end.code
    stages[0].before += early
    path.write_text(json.dumps([vars(stage) for stage in stages]))
    sys.exit(status)
