// One run's part of the page. Names come from users, so they are only ever set as text.

import { CarPlots, TimeSpaceDiagram } from "player/charts.js";
import { SPEED_COLOURS } from "player/drawing.js";
import { RoadView } from "player/road.js";

const NO_EVENT = { ttc: "No car closed in", crash: "No crash seen", breakdown: "No breakdown seen" };

export class Panel {
  /** `follow` is called with a car's name, or with null for no car. */
  constructor(run, clock, topSpeed, follow) {
    this.element = document.querySelector("#run").content.firstElementChild.cloneNode(true);
    document.querySelector("main").append(this.element);
    Object.assign(this, { run, clock, car: -1 });
    this.find("h1").textContent = run.title;
    for (const note of run.notes) {
      this.find(".notes").append(Object.assign(document.createElement("p"), { className: "note", textContent: note }));
    }
    this.find(".scale").style.background = `linear-gradient(to right, ${SPEED_COLOURS})`;
    this.find(".top-speed").textContent = `${topSpeed} m/s.`;

    this.road = new RoadView(this.find(".road"), run, topSpeed, (car) => follow(run.cars[car]), () => this.draw());
    this.diagram = new TimeSpaceDiagram(this.find(".diagram"), clock, run, topSpeed);
    this.plots = new CarPlots(this.find(".plots"), clock, run);
    this.find(".zoom-in").addEventListener("click", () => this.road.zoomBy(1.6));
    this.find(".zoom-out").addEventListener("click", () => this.road.zoomBy(1 / 1.6));
    this.find(".fit").addEventListener("click", () => this.road.showAll());
    this.addJumps(follow);
    this.addCars(follow);
  }

  find(selector) {
    return this.element.querySelector(selector);
  }

  addJumps(follow) {
    for (const [kind, absence] of Object.entries(NO_EVENT)) {
      const event = this.run.events.find((each) => each.kind === kind);
      if (!event && kind === "breakdown" && (this.run.isPlatoon || this.run.lap)) continue;
      const button = Object.assign(document.createElement("button"), { textContent: event?.text ?? absence, disabled: !event });
      button.dataset.jump = kind;
      button.addEventListener("click", () => {
        this.clock.play(0);
        this.clock.jump(event.time);
        follow(event.vehicle ?? null);
      });
      this.find(".jumps").append(button);
    }
  }

  addCars(follow) {
    const { run, clock } = this;
    const list = this.find(".cars");
    run.cars.forEach((name, car) => run.rowsOfCar[car] && list.add(new Option(name, car)));
    list.addEventListener("change", () => {
      const car = list.value === "" ? -1 : Number(list.value);
      if (car >= 0 && run.rowOf(car, run.frameAt(clock.time)) < 0) clock.jump(run.times[run.columns.frame[run.firstRowOfCar[car]]]);
      follow(run.cars[car] ?? null);
    });
  }

  /** Follow the car of this name, or none if the run has no such car. */
  follow(name) {
    const car = this.run.cars.indexOf(name);
    this.car = this.run.rowsOfCar[car] ? car : -1;
    this.find(".cars").value = this.car < 0 ? "" : this.car;
    this.find(".car").hidden = this.car < 0;
    this.road.follow(this.car);
    this.repaint();
  }

  /** Return the name of the car ahead of the one that is followed, or with `isBehind` of the car behind it. */
  neighbour(isBehind) {
    const { run } = this;
    const frame = run.frameAt(this.clock.time);
    const rows = run.rowsAt(frame);
    if (this.car < 0) return run.cars[run.carOfRow[rows[0]]];
    const behind = rows.find((row) => run.columns.leader[row] === this.car);
    return run.cars[isBehind ? run.carOfRow[behind] : run.columns.leader[run.rowOf(this.car, frame)]];
  }

  /** Draw the charts' pictures anew, for another car or another size. */
  repaint() {
    this.diagram.show(this.car);
    if (this.car >= 0) this.plots.show(this.car);
    this.draw();
  }

  draw() {
    const { run, clock } = this;
    const frame = run.frameAt(clock.time);
    this.road.draw(frame, clock.time);
    const { along, across } = this.road.view;
    this.find(".stretch").textContent = across > 1.5 * along ? "Lanes are drawn wider than they are." : "";
    this.diagram.draw(clock.time);
    if (this.car < 0) return;
    this.plots.draw(clock.time);
    const row = run.rowOf(this.car, frame);
    const names = { law: row < 0 ? "not on the road" : run.laws[run.columns.law[row]], leader: run.cars[run.columns.leader[row]] ?? "–" };
    // Two runs may be thinned to different instants, so each says which of its own it shows.
    names.time = row < 0 ? "–" : String(Number(run.times[frame].toFixed(3)));
    for (const field of this.element.querySelectorAll("[data-field]")) {
      const value = run.columns[field.dataset.field]?.[row];
      field.textContent = names[field.dataset.field] ?? (Number.isFinite(value) ? value.toFixed(2) : "–");
    }
  }
}
