// The one clock that all runs play on.

import { lastAtMost } from "player/data.js";

export class Clock {
  /** `times` are the instants in s that any run has, in order. `onChange` is called whenever the clock has changed. */
  constructor(times, onChange) {
    Object.assign(this, { times, onChange, start: times[0], end: times.at(-1), time: times[0], direction: 0, pace: 1 });
  }

  /** The index of the last instant that has been reached. */
  get index() {
    return Math.max(lastAtMost(this.times, this.time + 1e-6), 0);
  }

  /** Go to the instant that is nearest to a time in s. */
  jump(time) {
    const before = Math.max(lastAtMost(this.times, time), 0);
    const after = Math.min(before + 1, this.times.length - 1);
    this.time = this.times[time - this.times[before] <= this.times[after] - time ? before : after];
    this.onChange();
  }

  /** Pause, and move by so many instants. */
  step(count) {
    this.direction = 0;
    this.jump(this.times[Math.min(Math.max(this.index + count, 0), this.times.length - 1)]);
  }

  /** Play forwards with 1 or backwards with -1, or pause with 0. At the end, it plays from the other end. */
  play(direction) {
    this.direction = direction;
    cancelAnimationFrame(this.request);
    if (!direction) return this.step(0);
    if (this.time === (direction > 0 ? this.end : this.start)) this.time = direction > 0 ? this.start : this.end;
    let last = performance.now();
    const tick = () => {
      if (!this.direction) return;
      // A tab that was hidden gets no frames, and must not leap when it is shown again.
      const seconds = Math.min(performance.now() - last, 250) / 1000;
      last = performance.now();
      this.time = Math.min(Math.max(this.time + direction * this.pace * seconds, this.start), this.end);
      if (this.time === (direction > 0 ? this.end : this.start)) this.direction = 0;
      this.onChange();
      this.request = requestAnimationFrame(tick);
    };
    tick();
  }
}
