// A run's data, as packing.py has written it. Its rows are in order of car and then of time.

async function inflate(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

/** Undo `_packed`. A missing value becomes NaN. */
function readColumn(bytes, rows, unit, missing) {
  const values = new Float64Array(rows);
  let whole = 0;
  for (let i = 0; i < rows; i++) {
    const unsigned = bytes[i] | (bytes[rows + i] << 8) | (bytes[2 * rows + i] << 16) | (bytes[3 * rows + i] << 24);
    whole += (unsigned >>> 1) ^ -(unsigned & 1);
    values[i] = whole === missing ? NaN : whole * unit;
  }
  return values;
}

function runningSums(counts) {
  const sums = new Int32Array(counts.length + 1);
  counts.forEach((count, i) => (sums[i + 1] = sums[i] + count));
  return sums;
}

/** Return the index of the last of some sorted values that is at most `value`, or `low - 1` if there is none. */
export function lastAtMost(values, value, low = 0, high = values.length) {
  while (low < high) {
    const middle = (low + high) >> 1;
    if (values[middle] <= value) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** Return the least and the greatest of the finite values, or 0 and 1 if there are none. */
export function extent(values) {
  let [least, greatest] = [Infinity, -Infinity];
  for (const value of values) {
    if (value < least) least = value;
    if (value > greatest) greatest = value;
  }
  return least <= greatest ? [least, greatest] : [0, 1];
}

/** A frame is one of the instants in `times`. `columns` has an array for each signal, with a number for each row. */
export class Run {
  static async load(packed) {
    return new Run(packed, await inflate(packed.columns));
  }

  constructor(packed, bytes) {
    Object.assign(this, packed);
    this.firstRowOfCar = runningSums(packed.rowsOfCar);
    const rows = this.firstRowOfCar.at(-1);
    this.columns = {};
    packed.units.forEach(([name, unit], i) => {
      this.columns[name] = readColumn(bytes.subarray(4 * rows * i), rows, unit, packed.missing);
    });
    this.carOfRow = new Int32Array(rows);
    packed.cars.forEach((_, car) => this.carOfRow.fill(car, this.firstRowOfCar[car], this.firstRowOfCar[car + 1]));

    const counts = new Int32Array(this.times.length);
    for (const frame of this.columns.frame) counts[frame]++;
    this.firstOfFrame = runningSums(counts);
    this.rowsByFrame = new Int32Array(rows);
    const next = this.firstOfFrame.slice();
    this.columns.frame.forEach((frame, row) => (this.rowsByFrame[next[frame]++] = row));
  }

  /** Return the last frame at or before a time in s, or -1 if the run has not begun or has ended. */
  frameAt(time) {
    return time > this.times.at(-1) + 1e-6 ? -1 : lastAtMost(this.times, time + 1e-6);
  }

  rowsAt(frame) {
    return frame < 0 ? [] : this.rowsByFrame.subarray(this.firstOfFrame[frame], this.firstOfFrame[frame + 1]);
  }

  /** Return a car's row in a frame, or -1 if it is not on the road. */
  rowOf(car, frame) {
    if (car < 0) return -1;
    const first = this.firstRowOfCar[car];
    const row = lastAtMost(this.columns.frame, frame, first, this.firstRowOfCar[car + 1]);
    return row >= first && this.columns.frame[row] === frame ? row : -1;
  }

  /** Return true if the next row has the same car in the next frame. */
  goesOn(row) {
    return this.carOfRow[row + 1] === this.carOfRow[row] && this.columns.frame[row + 1] === this.columns.frame[row] + 1;
  }

  /** Return where a row's car is at a time in s, on its way to the next frame. */
  pointAt(row, time) {
    const { x, y, frame } = this.columns;
    if (!this.goesOn(row) || Number.isNaN(x[row + 1])) return [x[row], y[row]];
    const share = Math.max(time - this.times[frame[row]], 0) / (this.times[frame[row] + 1] - this.times[frame[row]]);
    return [x[row] + share * (x[row + 1] - x[row]), y[row] + share * (y[row + 1] - y[row])];
  }
}
