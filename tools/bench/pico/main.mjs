// A Pico in rp2040js, with the circuit left to the process that started this one (emulator.py).
//     node main.mjs BOOT_ROM FLASH_IMAGE RAM_DUMP
import { readFileSync, writeFileSync } from 'node:fs';
import { Simulator } from 'rp2040js';
import { Heap, Profiler, watchTimer } from './instruments.mjs';
import { Link } from './link.mjs';
import { wireCoreTemperature, wireI2c, wirePins, wireSpi } from './wiring.mjs';

const FLASH_START = 0x10000000;
const LONGEST_SILENCE_NS = 1e6;
const RETRY_NS = 1e4;

const [romPath, flashPath, ramPath] = process.argv.slice(2);
const { rp2040: mcu, clock } = new Simulator();
mcu.loadBootrom(new Uint32Array(Uint8Array.from(readFileSync(romPath)).buffer));
mcu.flash.set(readFileSync(flashPath));
mcu.core.PC = FLASH_START;

const link = new Link(clock);
const ignore = () => {};
const fail = (why) => link.ask('failed', why);
mcu.logger = { debug: ignore, info: ignore, warn: ignore, error: (_, why) => fail(why) };
mcu.onBreak = () => fail('the processor met a breakpoint');
mcu.peripherals[0x40058].onWatchdogTrigger = () => fail('the watchdog restarted the board');

const profiler = new Profiler(mcu, link);
const heap = new Heap(mcu, link, profiler);
watchTimer(mcu, link, profiler);
wirePins(mcu, link);
wireCoreTemperature(mcu);
mcu.spi.forEach((spi) => wireSpi(mcu, spi, link));
mcu.i2c.forEach((i2c) => wireI2c(mcu, i2c, link));

// The board's scripts write to this UART's data register: text, or a mark (see board/hook.py).
let line = '';
mcu.uart[0].onByte = (byte) => {
  if (byte >= 0x80) {
    heap.watch();
    profiler.flush();
    link.tell('mark', byte - 0x80, mcu.clkSys);
  } else if (byte === 0x0a) {
    link.tell('line', line.trimEnd());
    line = '';
  } else {
    line += String.fromCharCode(byte);
  }
};

const heartbeat = clock.createAlarm(() => {
  const isBusy = clock.nanos < link.busyUntilNs;
  if (!isBusy) link.ask('sync');
  heartbeat.schedule(isBusy ? RETRY_NS : LONGEST_SILENCE_NS);
});
heartbeat.schedule(LONGEST_SILENCE_NS);

const { core } = mcu;
while (!link.orders.stop) {
  if (core.waiting) {
    clock.tick(clock.nanosToNextAlarm);
  } else if (link.orders.profile) {
    clock.tick((profiler.executeInstruction() * 1e9) / mcu.clkSys);
  } else {
    clock.tick((core.executeInstruction() * 1e9) / mcu.clkSys);
  }
}
writeFileSync(ramPath, mcu.sram);
