// The RP2040's pins and buses, led out to the circuit. Register layouts: RP2040 datasheet, part 4.
import { BasePeripheral, GPIOPinState, I2CMode } from 'rp2040js';

const SIO_GPIO_IN = 0x004;
const [FUNCTION_SPI, FUNCTION_I2C, FUNCTION_PWM] = [1, 3, 4];
const [PWM_CSR, PWM_DIV, PWM_CC, PWM_TOP, PWM_SLICE_BYTES] = [0x00, 0x04, 0x0c, 0x10, 0x14];
const CORE_25C_COUNTS = (0.709442 / 3.3) * 4096;

/** Registers alone: following every edge of an 8 MHz clock would slow the emulator severalfold. */
class PwmRegisters extends BasePeripheral {
  values = new Map();
  onWrite = () => {};

  readUint32(offset) {
    const atReset = { [PWM_DIV]: 0x10, [PWM_TOP]: 0xffff }[offset % PWM_SLICE_BYTES];
    return this.values.get(offset) ?? atReset ?? 0;
  }

  writeUint32(offset, value) {
    this.values.set(offset, value);
    this.onWrite();
  }

  frequencyHz(pin) {
    const read = (offset) => this.readUint32(((pin >> 1) & 7) * PWM_SLICE_BYTES + offset);
    const high = (read(PWM_CC) >>> (16 * (pin & 1))) & 0xffff;
    if (!(read(PWM_CSR) & 1) || !high || high > read(PWM_TOP)) return 0;
    const counts = (read(PWM_TOP) + 1) * (read(PWM_CSR) & 2 ? 2 : 1);
    return Math.round((this.rp2040.clkSys * 16) / (read(PWM_DIV) * counts));
  }
}

export function wirePins(mcu, link) {
  let isStale = true;
  const levels = { [GPIOPinState.Low]: 0, [GPIOPinState.High]: 1 };
  for (const pin of mcu.gpio) {
    pin.addListener((state) => {
      if (pin.functionSelect === FUNCTION_PWM) return;
      link.tell('drive', pin.index, levels[state] ?? null);
      isStale = true;
    });
  }

  let applied = 0;
  link.onOrders = () => {
    isStale = false;
    const changed = link.orders.levels ^ applied;
    applied = link.orders.levels;
    if (!changed) return;
    for (const pin of mcu.gpio) {
      if ((changed >> pin.index) & 1) pin.setInputValue(Boolean((applied >> pin.index) & 1));
    }
  };
  const read = mcu.sio.readUint32.bind(mcu.sio);
  mcu.sio.readUint32 = (offset) => {
    if (offset !== SIO_GPIO_IN) return read(offset);
    if (isStale || mcu.clock.nanos >= link.orders.due_ns) link.ask('poll');
    else link.tell('poll');
    return applied;
  };

  const pwm = (mcu.peripherals[0x40050] = new PwmRegisters(mcu, 'PWM'));
  const clocksHz = mcu.gpio.map(() => 0);
  pwm.onWrite = () => {
    for (const { index, functionSelect } of mcu.gpio) {
      const hz = functionSelect === FUNCTION_PWM ? pwm.frequencyHz(index) : 0;
      if (hz !== clocksHz[index]) link.tell('clock', index, (clocksHz[index] = hz));
    }
  };
  const functions = mcu.peripherals[0x40014];
  const write = functions.writeUint32.bind(functions);
  functions.writeUint32 = (offset, value) => {
    write(offset, value);
    pwm.onWrite();
  };
}

/** The lowest pin that carries one signal of a bus; signals and buses repeat along the pins. */
function findPin(mcu, busFunction, matches) {
  return mcu.gpio.find((pin) => pin.functionSelect === busFunction && matches(pin.index))?.index;
}

export function wireSpi(mcu, spi, link) {
  const number = mcu.spi.indexOf(spi);
  let sending = 0;
  let replies = [];
  const byteEnd = mcu.clock.createAlarm(() => {
    if (!replies.length) {
      // What waits in the FIFO is sure to follow, so one question covers it too.
      const sck = findPin(mcu, FUNCTION_SPI, (pin) => pin % 4 === 2 && ((pin >> 3) & 1) === number);
      const data = [sending, ...spi.txFIFO.items];
      replies = link.ask('spi', sck, data, spi.spiMode, spi.clockFrequency) ?? [];
    }
    spi.completeTransmit(replies.shift());
  });
  spi.onTransmit = (byte) => {
    sending = byte;
    byteEnd.schedule(8e9 / spi.clockFrequency);
  };
}

export function wireI2c(mcu, i2c, link) {
  const number = mcu.i2c.indexOf(i2c);
  const pin = (signal) => findPin(mcu, FUNCTION_I2C, (index) => index % 4 === 2 * number + signal);
  let address = 0;
  let written = [];
  let replies = [];
  let next = () => {};
  const alarm = mcu.clock.createAlarm(() => next());
  const afterBits = (bits, action) => {
    const bitCycles = i2c.sclLowPeriod + 1 + i2c.sclHighPeriod + i2c.spikelen + 7;
    next = action;
    alarm.schedule((bits * bitCycles * 1e9) / mcu.clkSys);
  };
  // Sends what was written; answers with the register's bytes, or null for no acknowledge.
  const exchange = (reads) => link.ask('i2c', pin(1), pin(0), address, written.splice(0), reads);

  i2c.onStart = () => afterBits(1, () => i2c.completeStart());
  i2c.onConnect = (target, mode) =>
    afterBits(9, () => {
      address = target;
      replies = exchange(mode === I2CMode.Read);
      i2c.completeConnect(Boolean(replies));
    });
  i2c.onWriteByte = (byte) =>
    afterBits(9, () => {
      written.push(byte);
      i2c.completeWrite(true);
    });
  i2c.onReadByte = () => afterBits(9, () => i2c.completeRead(replies.shift() ?? 0xff));
  i2c.onStop = () =>
    afterBits(1, () => {
      if (written.length) exchange(false);
      i2c.completeStop();
    });
}

/** 25 C, with the last bit restless as on a real board. */
export function wireCoreTemperature(mcu) {
  const read = mcu.adc.onADCRead;
  let reads = 0;
  mcu.adc.onADCRead = (channel) => {
    mcu.adc.channelValues[4] = Math.floor(CORE_25C_COUNTS) + (reads++ & 1);
    read(channel);
  };
}
