// Hits, misses and clicks, as flashes that fade.

const FLASH_MS = { hits: 450, misses: 450, clicks: 250 };

/** It watches the scene's running counts, so a scene that was skipped loses no feedback. */
export class Feedback {
  #flashes = [];

  /** `announce(kind)` is called at each event, with "hits", "misses" or "clicks". */
  constructor(announce) {
    this.announce = announce;
  }

  take(before, scene, now) {
    const kinds = Object.keys(FLASH_MS).filter((kind) => scene[kind] > before[kind]);
    // The scene that counts a hit may already show the next target.
    const { target, radius } = before.target ? before : scene;
    for (const kind of kinds) {
      const place = kind === "clicks" ? before.position : target;
      if (place) this.#flashes.push({ kind, place, radius, since: now });
    }
    if (kinds.length) this.announce(kinds[0]);
  }

  /** The flashes to draw, each with its `age` from 0 to 1. */
  at(now) {
    const aged = (flash) => ({ ...flash, age: (now - flash.since) / FLASH_MS[flash.kind] });
    this.#flashes = this.#flashes.map(aged).filter(({ age }) => age < 1);
    return this.#flashes;
  }
}
