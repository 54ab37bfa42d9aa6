"""What reviewing costs, with a full window of samples: python -m benchmarks.service_reviews

Each kind of loop is reviewed by the service's own reviewer, store included, in one process. So the
CPU time is that of the service and its workers together. The reviews are a large plant's: four
to a window, of which one examines the valve.
"""

import argparse
import tempfile
import time
from unittest.mock import patch

import numpy as np

from autotuner.service.core import open_service
from autotuner.service.watching import valve_turns
from tests.support.service import oven
from tests.support.virtual_time import NO_POOL, SharedClock, run_in_virtual_time

PLANT, WINDOW, REVIEWS_PER_WINDOW, MOVES_PER_DAY = 5000, 3600, 4, 1.5
KINDS = {  # a plant's share of each, and its simulation
    "healthy": (0.7, {"load_noise": 0.2}),
    "ringing": (0.1, {"controller": {"kp": 2.2, "ti": 8}, "load_noise": 0.5}),
    "sticking": (0.1, {"stiction": 3, "load_steps": [{"at": 0, "size": 1}]}),
    "backlash": (0.1, {"backlash": 2, "load_noise": 2}),
}


async def review_times(simulate, count, *, move=False):
    with tempfile.TemporaryDirectory() as data:
        clock = SharedClock()
        config = {"loops": {"oven": oven(simulate=simulate, watch={"refit": move})}}
        async with open_service(config, data, clock=clock, pool=NO_POOL, pace=1e6) as service:
            plant, times = service.plant, []
            await clock.sleep(WINDOW)
            for number in range(count + 1):
                if move:
                    plant.connections.plc("oven").operate(sp=55 - 5 * (number % 2))
                await clock.sleep(WINDOW / REVIEWS_PER_WINDOW)
                began = time.process_time()
                await plant._reviewer._review("oven", service.operations.config.loops["oven"])
                times.append(time.process_time() - began)
            return np.mean(times[1:]), len(service.operations.store.models.history("oven"))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=8, help="reviews of each kind")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rate, cores = PLANT * REVIEWS_PER_WINDOW / WINDOW, 0.0
    for kind, (share, simulate) in KINDS.items():
        cost, _ = run_in_virtual_time(
            review_times(simulate | {"seed": options.seed}, options.count)
        )
        print(f"{kind:10} {1000 * cost:5.0f} ms a review, {share:.0%} of the plant", flush=True)
        cores += share * rate * cost
    cost, models = run_in_virtual_time(review_times({"seed": options.seed}, 2, move=True))
    print(f"new model  {1000 * cost:5.0f} ms ({models} kept), {MOVES_PER_DAY} times a day a loop")
    fits = PLANT * MOVES_PER_DAY / 86400 * cost
    print(f"{PLANT} loops at 1 Hz: {cores:.2f} core for reviews, {fits:.2f} for new models")


if __name__ == "__main__":
    with patch.object(valve_turns, "_VALVES_A_SECOND", valve_turns._VALVES_A_SECOND / PLANT):
        main()
