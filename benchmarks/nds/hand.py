"""neural-data-simulator's own center-out task, with a program's hand on its mouse.

Run by the simulator's Python as `hand.py TRIALS [its options]`. It starts when its input is closed.
It prints, for each outer target, the seconds from the cue to the end of the hold, or null for a
miss. Returns to the center are not scored: a cursor that never moved would hit them all.
"""

import json
import sys
import time
from collections import deque

import numpy as np
from neural_data_simulator.tasks import run_center_out_reach
from neural_data_simulator.tasks.center_out_reach import task_state as states
from neural_data_simulator.tasks.center_out_reach.task_runner import TaskRunner

SEEN_LATE = 10  # frames of 20 ms
TOP_SPEED, PULL = 8.0, 0.05  # pixels a frame, and the share of the distance in a frame


class Hand:
    """Moves toward the target from where it saw the cursor a moment ago."""

    def __init__(self, runner: TaskRunner, task: states.TaskState, trials: int) -> None:
        self.times_s: list[float | None] = []
        self._runner, self._task, self._trials = runner, task, trials
        self._seen: deque[np.ndarray] = deque(maxlen=SEEN_LATE)
        self._began_at: float | None = None

    def move(self) -> tuple[float, float]:
        window, state = self._task.task_window, self._task.state_machine.current_state
        if isinstance(state, states.Reaching | states.InTarget):
            self._began_at = None if window.is_target_centered else state.time_started_trial
            self._seen.append(np.subtract(window.target.position, window.decoded_cursor.position))
            wanted = PULL * self._seen[0]
            return tuple(wanted / max(np.linalg.norm(wanted) / TOP_SPEED, 1))
        if self._began_at:
            taken_s, self._began_at = time.time() - self._began_at, None
            self.times_s.append(taken_s if taken_s < state.params.max_trial_time else None)
        self._seen.clear()
        if len(self.times_s) == self._trials:
            self._runner.stop()
        return 0.0, 0.0


def main() -> None:
    trials, run = int(sys.argv.pop(1)), TaskRunner.run

    def run_with_hand(runner: TaskRunner, task: states.TaskState, mouse: object) -> None:
        hand = Hand(runner, task, trials)
        mouse.get_cursor_relative_position = hand.move
        sys.stdin.read()
        task.task_window.start_task()
        run(runner, task, mouse)
        print(json.dumps(hand.times_s), flush=True)

    TaskRunner.run = run_with_hand
    run_center_out_reach.run()


if __name__ == "__main__":
    main()
