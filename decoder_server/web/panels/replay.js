// The replay under way: pause, seek, speed and loop.

import { attempt, onPress } from "../actions.js";
import { request } from "../api.js";
import { $, follow, setText } from "../dom.js";
import { blockName, duration, joined } from "../format.js";
import { onChange, state } from "../store.js";

const SPEEDS = [0.25, 0.5, 1, 2, 5, 10];

const [seek, speed, loop] = [$("#seek"), $("#speed"), $("#loop")];
let replay = null; // as it was last shown

const change = (changes) => request("PATCH", `/v1/replays/${replay.id}`, changes);
const showBin = follow(seek, () => attempt(() => change({ bin: seek.valueAsNumber })));
const showSpeed = follow(speed, () => attempt(() => change({ speed: Number(speed.value) })));
const showLoop = follow(loop, () => attempt(() => change({ loop: loop.checked })));

function offerSpeed(value) {
  if ([...speed.options].some((option) => Number(option.value) === value)) return;
  speed.append(new Option(value ? `${value}×` : "Fastest", value));
}

SPEEDS.forEach(offerSpeed);
onPress($("#pause"), () => change({ paused: replay.state !== "paused" }));
onPress($("#end-replay"), () => request("DELETE", `/v1/replays/${replay.id}`));

onChange(() => {
  $("#replay").hidden = !state.status?.replay;
  if (!state.status?.replay) return;
  replay = state.status.replay;
  const block = state.blocks.find(({ id }) => id === replay.block);
  seek.max = replay.bins - 1;
  offerSpeed(replay.speed); // another program may have chosen it
  showBin(replay.bin);
  showSpeed(replay.speed);
  showLoop(replay.loop);
  setText($("#pause"), replay.state === "paused" ? "Play" : "Pause");
  if (!block) return;
  const [now, end] = [seek.valueAsNumber, replay.bins].map((bin) => duration(bin * block.bin_s));
  setText($("#replay .note"), joined(replay.damage && "damaged", blockName(block)));
  setText($("#replay-time"), `${now} / ${end}`);
});
