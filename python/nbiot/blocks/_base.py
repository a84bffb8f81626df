# SPDX-License-Identifier: GPL-3.0-or-later
"""Bases for Python blocks. They deal with the scheduler, so that a block only names its kernel.

They avoid five traps of GNU Radio 3.10:

- An exception in ``work`` hangs the graph, and one in a message handler is lost.
- A block is not told that its input has ended.
- A frame may be larger than the scheduler's buffer, so the output is queued.
- A Python block that nothing refers to crashes the process.
- ``lock`` and ``unlock`` stop and start each block, so ``close`` may release a file only if
  ``has_ended``.

One trap remains. A block whose call produced nothing waits until the block after it leaves
``work``. Larger buffers do not help; a Copy block between the two does, or `TwoThreadSink`.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pmt
from gnuradio import gr
from numpy.typing import NDArray

from ..control_burst import Record
from ..errors import require_antennas
from ..nbiot_python import Backlog, has_ended, items_left, keep_thread_state
from ._flowgraph import keep_alive, report_failure
from ._pdu import to_pdu

WORK_DONE = -1
GAP = pmt.intern("gap")


def buffer_samples(sample_rate: float) -> int:
    """For about 0.1 s: each call of a Python block costs a change of thread."""
    return min(
        (1 << power for power in (19, 20, 21)), key=lambda size: abs(size - sample_rate / 10)
    )


class GuardedBlock(gr.basic_block):
    """A block whose errors end the graph. Left to GNU Radio, they hang it or lose messages.

    Its unread output outlasts ``lock`` and ``unlock``, which stop it, reset the item counters and
    start it again. Another module's output does not, so `input_may_jump` is then set.
    """

    def __init__(self, name: str, in_sig: Any = None, out_sig: Any = None) -> None:
        gr.basic_block.__init__(self, name, in_sig, out_sig)
        self.failed = False
        self.stopped = False
        self.input_may_jump = False
        self._backlog = Backlog()
        self._handlers: dict[str, Callable[[Any], None]] = {}
        self._message_lock = threading.RLock()
        keep_alive(self)

    def close(self) -> None:
        """Called when the block's thread ends, after its last message. It may start again."""

    def has_ended(self) -> bool:
        """In `close`: whether the stream or the sender has ended, so that files may be closed."""
        return has_ended(self.gateway)

    def listen(self, port: str, handler: Callable[[Any], None]) -> None:
        """Add a message input."""

        def deliver(message: Any) -> None:
            with self._message_lock, self._guard():
                if not self.failed:
                    handler(message)

        # GNU Radio looks the handler up by its name.
        deliver.__name__ = f"_on_{port}"
        setattr(self, deliver.__name__, deliver)
        self._handlers[port] = deliver
        self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), deliver)

    def announce(self, port: str) -> None:
        """Add a message output."""
        self.message_port_register_out(pmt.intern(port))

    def publish(self, port: str, block: Record) -> None:
        self.message_port_pub(pmt.intern(port), to_pdu(block))

    def drain_messages(self, *ports: str) -> None:
        """Handle what is still queued, on these ports or all: a block stops with any one sender."""
        with self._message_lock:
            for port in ports or self._handlers:
                while self.nmsgs(pmt.intern(port)):
                    if (message := self.delete_head_nowait(pmt.intern(port))) is not None:
                        self._handlers[port](message)

    def handle_general_work(self, *arguments: Any) -> int:
        if not self.failed:
            with self._guard():
                return gr.basic_block.handle_general_work(self, *arguments)
        return WORK_DONE

    def start(self) -> bool:
        keep_thread_state(True)
        self.input_may_jump, self.stopped = self.stopped, False
        keep_alive(self)
        self._backlog.restore(self.gateway)
        return True

    def stop(self) -> bool:
        keep_thread_state(False)
        self.drain_messages()
        with self._guard():
            self.close()
        with self._guard():
            self._backlog.set_aside(self.gateway)
        self.stopped = True
        return True

    @contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.failed = True
            if not report_failure(error):
                self.logger.error(f"{type(error).__name__}: {error}")


class _QueuedBlock(GuardedBlock):
    """Holds a kernel's output until the scheduler has room for it."""

    def __init__(self, name: str, in_sig: Any, out_sig: Any) -> None:
        super().__init__(name, in_sig, out_sig)
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self._queues: list[deque[NDArray[Any]]] = []
        self._queued: list[int] = []
        # Each with its place from the head of the queue.
        self._queued_tags: list[list[tuple[int, Any, Any]]] = []
        self._ended = False

    def connected(self, port: int) -> bool:
        """Whether anything reads this output."""
        return port < len(self._queues)

    def emit_rows(self, rows: NDArray[Any]) -> None:
        """Queue shape (outputs, n), or (n,) for one output."""
        for port, row in enumerate(rows if rows.ndim > 1 else [rows]):
            self.emit(row, port)

    def emit(
        self, items: NDArray[Any], port: int = 0, tags: Sequence[tuple[int, Any, Any]] = ()
    ) -> None:
        """Queue items, which must not change afterwards, with tags as (index, key, value)."""
        if not self.connected(port):
            return
        self._queued_tags[port] += [(self._queued[port] + at, k, v) for at, k, v in tags]
        if len(items):
            self._queues[port].append(items)
            self._queued[port] += len(items)

    def general_work(self, inputs: list[NDArray[Any]], outputs: list[NDArray[Any]]) -> int:
        while len(self._queues) < len(outputs):
            self._queues.append(deque())
            self._queued.append(0)
            self._queued_tags.append([])
        if not any(self._queues) and not self._ended:
            self._refill(inputs)
        if self._ended and not any(self._queues):
            return WORK_DONE
        for port, (queue, room) in enumerate(zip(self._queues, outputs, strict=False)):
            written = 0
            while queue and written < len(room):
                items = queue.popleft()
                count = min(len(items), len(room) - written)
                room[written : written + count] = items[:count]
                written += count
                if count < len(items):
                    queue.appendleft(items[count:])
            self._tag_output(port, written)
            self._queued[port] -= written
            self.produce(port, written)
        return gr.WORK_CALLED_PRODUCE if outputs else 0

    def _tag_output(self, port: int, count: int) -> None:
        """Only as their items go out, since the scheduler's counters may be reset before."""
        if tags := self._queued_tags[port]:
            first = self.nitems_written(port)
            for at, key, value in tags:
                if at < count:
                    self.add_item_tag(port, first + at, key, value)
            self._queued_tags[port] = [(at - count, k, v) for at, k, v in tags if at >= count]

    def _refill(self, inputs: list[NDArray[Any]]) -> None:
        raise NotImplementedError


class SourceBlock(_QueuedBlock):
    """A source. Subclasses write `generate`, which calls `emit` or `end`."""

    def __init__(self, name: str, out_sig: Any) -> None:
        super().__init__(name, None, out_sig)

    def generate(self) -> None:
        raise NotImplementedError

    def end(self) -> None:
        """End the stream once what is queued has gone out. Safe from any thread."""
        self._ended = True

    def _refill(self, inputs: list[NDArray[Any]]) -> None:
        self.generate()


class StreamBlock(_QueuedBlock):
    """A block with an input and any outputs, at any rate, that is told when its input ends.

    Subclasses write `process`, and `gap` and `finish` if they need them; each may call `emit`
    and `publish`. Tags do not pass through by themselves.

    Several antennas are as many inputs, read in step until the first of them ends. Items then have
    shape (antennas, n), the tags are the first input's, and a gap on any input is a gap in all.
    """

    def __init__(self, name: str, in_type: Any, out_sig: Any = None, antennas: int = 1) -> None:
        require_antennas(antennas)
        super().__init__(name, [in_type] * antennas, out_sig)
        self.after_process: Callable[[NDArray[Any]], None] = lambda items: None
        self._in_hand = range(0)
        # The scheduler drops a block whose input is empty and ended without a last call. So the
        # newest item stays in the buffer, already processed, until another follows it.
        self._held = 0

    def process(self, items: NDArray[Any], tags: list[tuple[int, Any, Any]]) -> None:
        """Take these items, valid only during the call, and their tags as (index, key, value)."""
        raise NotImplementedError

    def gap(self, missing: int) -> None:
        """A ``gap`` tag: so many samples (0 if unknown) are missing before the next item."""

    def finish(self) -> None:
        """The input has ended."""

    def tags_on(self, port: int) -> list[tuple[int, Any, Any]]:
        """During `process`, any input's tags."""
        first = self._in_hand.start
        found = self.get_tags_in_range(port, first, self._in_hand.stop)
        return sorted(((t.offset - first, t.key, t.value) for t in found), key=lambda tag: tag[0])

    def start(self) -> bool:
        super().start()
        self._finish_if_starved()
        return True

    def stop(self) -> bool:
        # After a lock the held item would come again, or be gone, depending on who wrote it.
        if self._held:
            self.consume_each(self._held)
            self._held = 0
        self._finish_if_starved()
        return super().stop()

    def _finish_if_starved(self) -> None:
        """A sink that holds no item gets no last call."""
        is_sink = not self.output_signature().max_streams()
        if is_sink and not (self._ended or self.failed) and items_left(self.gateway) == 0:
            with self._guard():
                self.finish()
            self._ended = True

    def forecast(self, wanted: int, ports: int) -> list[int]:
        needs_no_input = (
            self.failed
            or self._ended
            or any(self._queues)
            or 0 <= items_left(self.gateway) <= self._held
        )
        return [self._held if needs_no_input else self._held + 1] * ports

    def _refill(self, inputs: list[NDArray[Any]]) -> None:
        available = min(map(len, inputs))
        if available > self._held:
            rows = [row[self._held : available] for row in inputs]
            self._process_between_gaps(rows, self.nitems_read(0) + self._held)
            self._held = 1
        if items_left(self.gateway) == available:
            self.finish()
            self._ended = True
        self.consume_each(available - self._held)

    def _process_between_gaps(self, rows: list[NDArray[Any]], position: int) -> None:
        self._in_hand = range(position, position + len(rows[0]))
        tags = [self.tags_on(port) for port in range(len(rows))]
        start = 0
        for end, missing in [*_gaps(tags), (len(rows[0]), None)]:
            if end > start:
                self._in_hand = range(position + start, position + end)
                parts = [row[start:end] for row in rows]
                self.process(
                    items := np.stack(parts) if len(parts) > 1 else parts[0],
                    [(at - start, key, value) for at, key, value in tags[0] if start <= at < end],
                )
                self.after_process(items)
            if missing is not None:
                self.gap(missing)
            start = end


def _gaps(tags: list[list[tuple[int, Any, Any]]]) -> list[tuple[int, int]]:
    """Each gap's index and size. Where several inputs mark one, the first of them is heeded."""
    found: list[tuple[int, int]] = []
    for of_input in tags:
        marked = {index for index, _ in found}
        found += [
            (index, pmt.to_long(value))
            for index, key, value in of_input
            if pmt.eq(key, GAP) and index not in marked
        ]
    return sorted(found, key=lambda gap: gap[0])
