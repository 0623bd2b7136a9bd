// What can be seen of MicroPython without its symbols, and at no cost in emulated time.
const RAM_START = 0x20000000;
const [TIMERAWH, TIMERAWL] = [0x24, 0x28];
const ONE_READING_NS = 200;
const I2C_IDLE = 0;
const BLOCK_BYTES = 16;
const [FREE, MARKED] = [0, 3];
const SPIN_NS = 1000;
const ONE_REQUEST_NS = 5000; // the blocks of one allocation are taken within this

/**
 * ticks_us() reads the timer's low word alone. sleep_us() spins on both words; so does an I2C
 * transfer, for its timeout, and that is no sleep.
 */
export function watchTimer(mcu, link, profiler) {
  const timer = mcu.peripherals[0x40054];
  const read = timer.readUint32.bind(timer);
  let highWordNs = -Infinity;
  let spin = { latestNs: -Infinity };
  timer.readUint32 = (offset) => {
    const now = Math.round(mcu.clock.nanos);
    if (offset === TIMERAWH) {
      highWordNs = now;
    } else if (offset === TIMERAWL && now - highWordNs > ONE_READING_NS) {
      profiler.flush();
      link.tell('ticks');
    } else if (offset === TIMERAWL) {
      const goesOn = now - spin.latestNs < SPIN_NS;
      if (!goesOn) spin = { startNs: now };
      spin.latestNs = now;
      spin.isTransfer ||= mcu.i2c.some((i2c) => i2c.state !== I2C_IDLE);
      if (goesOn && !spin.isTransfer) {
        spin.event ??= link.tell('sleep', 0);
        spin.event[2] = now - spin.startNs;
        link.busyUntilNs = now + SPIN_NS;
      }
    }
    return read(offset);
  };
}

/** Follows the collector's table, which has two bits for each block of the heap. */
export class Heap {
  constructor(mcu, link, profiler) {
    Object.assign(this, { mcu, link, profiler, table: 0 });
  }

  watch() {
    if (this.table) return;
    const { mcu, profiler } = this;
    const [table, tableBytes, pool] = this.find();
    this.table = table;
    profiler.heapStart = pool;
    profiler.heapEnd = pool + 4 * BLOCK_BYTES * tableBytes;
    this.link.tell('layout', table, pool);
    const write = mcu.writeUint8.bind(mcu);
    mcu.writeUint8 = (address, value) => {
      if (address >= table && address < table + tableBytes) {
        this.compare(mcu.sram[address - RAM_START], value);
      }
      write(address, value);
    };
  }

  /** py/mpstate.h: the table, its length, up to two more tables, then the pool's two ends. */
  find() {
    const words = new Uint32Array(this.mcu.sram.buffer);
    for (let at = 0; at < words.length - 6; at++) {
      const [table, tableBytes] = [words[at], words[at + 1]];
      if (table >>> 20 !== RAM_START >>> 20 || tableBytes < 1024) continue;
      for (let pool = at + 2; pool <= at + 4; pool++) {
        const fits = words[pool + 1] - words[pool] === 4 * BLOCK_BYTES * tableBytes;
        if (fits && words[pool] > table) return [table, tableBytes, words[pool]];
      }
    }
    this.link.ask('failed', "MicroPython's heap was not found");
    return [RAM_START, 0, RAM_START];
  }

  compare(before, after) {
    for (let shift = 0; shift < 8; shift += 2) {
      const [was, is] = [(before >> shift) & 3, (after >> shift) & 3];
      if (was === is) continue;
      if (is === MARKED) this.count('mark_live');
      else if (was === FREE) this.count('allocate');
      else if (is === FREE) this.count('free');
    }
  }

  count(kind) {
    const latest = this.link.events.at(-1);
    if (latest?.[1] === kind && this.mcu.clock.nanos - latest[0] < ONE_REQUEST_NS) {
      latest[2] += BLOCK_BYTES;
    } else {
      this.profiler.flush();
      this.link.tell(kind, BLOCK_BYTES);
    }
  }
}

/**
 * Lists the heap addresses that are run or read as bytes, each with the cycles up to the next.
 * Among them are viper's instructions and the interpreter's fetches; code_map.py picks those out.
 */
export class Profiler {
  constructor(mcu, link) {
    Object.assign(this, { mcu, link, heapStart: 0, heapEnd: 0, visits: [] });
    const read = mcu.readUint8.bind(mcu);
    mcu.readUint8 = (address) => {
      if (link.orders.profile && !this.isInHeap(mcu.core.PC)) this.visit(address);
      return read(address);
    };
  }

  isInHeap(address) {
    return address >= this.heapStart && address < this.heapEnd;
  }

  visit(address) {
    if (this.isInHeap(address) && this.visits.at(-1)?.[0] !== address) this.visits.push([address, 0]);
  }

  executeInstruction() {
    const { core } = this.mcu;
    this.visit(core.PC & ~(BLOCK_BYTES - 1));
    const cycles = core.executeInstruction();
    if (!this.visits.length) this.visits.push([0, 0]);
    this.visits.at(-1)[1] += cycles;
    return cycles;
  }

  flush() {
    if (this.visits.length) this.link.tell('profile', this.visits.splice(0));
  }
}
