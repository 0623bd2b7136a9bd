// Events go out in batches, a JSON line each, and only when the board needs an answer.
import { readSync, writeSync } from 'node:fs';

export class Link {
  constructor(clock) {
    this.clock = clock;
    this.events = [];
    this.busyUntilNs = 0; // until then the latest event may still change
    this.buffer = Buffer.alloc(4096);
    // The latest reply: input levels, when they may next change, and what the host wants.
    this.orders = { levels: 0, due_ns: 0, profile: false, stop: false };
    this.onOrders = () => {};
  }

  tell(...details) {
    const event = [Math.round(this.clock.nanos), ...details];
    this.events.push(event);
    return event;
  }

  ask(...event) {
    if (this.orders.stop) return this.orders.answer;
    this.tell(...event);
    const request = Buffer.from(JSON.stringify(this.events) + '\n');
    this.events = [];
    for (let sent = 0; sent < request.length; ) sent += writeSync(1, request, sent);
    let length = 0;
    do {
      const count = readSync(0, this.buffer, length, this.buffer.length - length);
      if (!count) process.exit(1);
      length += count;
    } while (this.buffer[length - 1] !== 0x0a);
    this.orders = JSON.parse(this.buffer.toString('latin1', 0, length));
    this.onOrders();
    return this.orders.answer;
  }
}
