// A rising pair of notes for a hit, a low one for a miss, and a tick for a click.

const TUNES = {
  hits: { notesHz: [660, 880], noteS: 0.09 },
  misses: { notesHz: [196], noteS: 0.22 },
  clicks: { notesHz: [1320], noteS: 0.03 },
};
const VOLUME = 0.25;

let audio = null;

/** A browser plays nothing until the page has been clicked, so call this again after a click. */
export function allowSound(isOn) {
  if (!isOn) {
    audio?.close();
    audio = null;
  } else if (navigator.userActivation?.hasBeenActive ?? true) {
    audio ??= new AudioContext({ latencyHint: "interactive" });
    audio.resume();
  }
}

export const canPlay = () => audio !== null;

export function play(kind) {
  if (audio?.state !== "running") return;
  const { notesHz, noteS } = TUNES[kind];
  notesHz.forEach((frequency, i) => {
    const start = audio.currentTime + i * noteS;
    const tone = new OscillatorNode(audio, { frequency });
    const loudness = new GainNode(audio, { gain: 0 });
    loudness.gain.setValueAtTime(0, start).linearRampToValueAtTime(VOLUME, start + 0.005);
    loudness.gain.exponentialRampToValueAtTime(0.001, start + 2 * noteS);
    tone.connect(loudness).connect(audio.destination);
    tone.start(start);
    tone.stop(start + 2 * noteS);
  });
}
