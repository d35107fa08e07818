"""A serial port of this machine: its lock, its parity check and its RS-485 direction."""

import contextlib
import fcntl
import termios
import time
from typing import Any

import serial
from serial.rs485 import RS485Settings


class Device(serial.Serial):
    """`flock` stops only programs that ask for it. TIOCEXCL stops all others, except root's."""

    _direction_by_hand: RS485Settings | None = None

    def open(self) -> None:
        self.exclusive = True
        super().open()
        fcntl.ioctl(self.fileno(), termios.TIOCEXCL)

    def close(self) -> None:
        if self.is_open:
            # A pseudo-terminal would stay locked for as long as its other end is open.
            with contextlib.suppress(OSError):
                fcntl.ioctl(self.fileno(), termios.TIOCNXCL)
        super().close()

    def check_parity(self) -> None:
        """pyserial sends parity but ignores it on input. With INPCK a bad character is a NUL."""
        attributes = termios.tcgetattr(self.fileno())
        attributes[0] = attributes[0] & ~(termios.IGNPAR | termios.PARMRK) | termios.INPCK
        termios.tcsetattr(self.fileno(), termios.TCSANOW, attributes)

    def control_direction(self, rts_sending: bool, before_s: float, after_s: float) -> None:
        """Have the kernel switch RTS round each request or, if it cannot, do that here."""
        wanted = RS485Settings(rts_sending, not rts_sending, False, before_s, after_s)
        try:
            self.rs485_mode = wanted
        except ValueError:
            self.rs485_mode, self._direction_by_hand = None, wanted
            try:
                self.rts = not rts_sending
            except OSError:
                raise ValueError("it has no RS-485 mode and no RTS line: remove rs485") from None

    def write(self, data: Any) -> int | None:
        if (direction := self._direction_by_hand) is None:
            return super().write(data)
        self.rts = direction.rts_level_for_tx
        try:
            if direction.delay_before_tx:
                time.sleep(direction.delay_before_tx)
            written = super().write(data)
            self.flush()
            if direction.delay_before_rx:
                time.sleep(direction.delay_before_rx)
        finally:
            self.rts = direction.rts_level_for_rx
        return written
