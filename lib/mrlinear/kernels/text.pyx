"""Counting lines, and finding the records of CSV text."""

from libc.stdint cimport int64_t
from libc.string cimport memchr

import numpy as np

from mrlinear.kernels.simd cimport count_byte


def count_lines(const unsigned char[::1] text not None):
    return count_byte(&text[0], text.shape[0], b"\n")


cdef inline Cursor find_quote(Cursor p, Cursor end) noexcept nogil:
    cdef Cursor near = p + min(end - p, 12)  # a call costs more than a short field
    while p < near:
        if p[0] == b'"':
            return p
        p += 1
    return <Cursor>memchr(p, b'"', end - p)


cdef inline Cursor after_quotes(Cursor p, Cursor end) noexcept nogil:
    """From inside a quoted field to just past its closing quote, or NULL if there is none."""
    while True:
        p = find_quote(p, end)
        if p == NULL:
            return NULL
        if p + 1 == end or p[1] != b'"':
            return p + 1
        p += 2


cdef inline bint opens_field(Cursor p, Cursor origin, unsigned char separator) noexcept nogil:
    """A quote in the middle of a bare field, as in 5" nails, is only text."""
    return p == origin or (p - 1)[0] == separator or (p - 1)[0] == b"\n"


def ends_in_quotes(const unsigned char[::1] text not None, unsigned char separator, bint inside):
    """Whether whole lines of CSV leave a quoted field open, given whether they start in one."""
    cdef Cursor origin = &text[0], p = origin, end = origin + text.shape[0]
    while True:
        if inside:
            p = after_quotes(p, end)
            if p == NULL:
                return True
        p = find_quote(p, end)
        if p == NULL:
            return False
        inside = opens_field(p, origin, separator)
        p += 1


# In place of a record's number of fields.
cdef enum Oddity:
    NO_CONTENT = 0, OPEN_QUOTE = -1, LONE_RETURN = -2

EMPTY, STRAY_QUOTE, STRAY_RETURN = <int>NO_CONTENT, <int>OPEN_QUOTE, <int>LONE_RETURN


cdef inline Cursor read_record(
    Cursor start, Cursor end, unsigned char separator, bint quotes, int64_t* fields, int64_t* line
) noexcept nogil:
    """The careful way, for a line with quotes or returns. Returns the start of the next record."""
    cdef Cursor p = start, closed
    cdef int64_t count = 1, inner
    cdef Oddity oddity = NO_CONTENT
    while p[0] != b"\n":
        if p[0] == b'"' and quotes and opens_field(p, start, separator):
            closed = after_quotes(p + 1, end)
            if closed == NULL:
                fields[0] = OPEN_QUOTE
                return end
            inner = 0
            while p < closed:
                inner += p[0] == b"\n"
                p += 1
            # Text after a quote that closes lines later: that quote was meant to open a field.
            if inner and not (p[0] == separator or p[0] == b"\n" or p[0] == b"\r"):
                oddity = OPEN_QUOTE
            line[0] += inner
            continue
        if p[0] == b"\r" and p[1] != b"\n" and p[1] != b"\r" and oddity == NO_CONTENT:
            oddity = LONE_RETURN
        count += p[0] == separator
        p += 1
    fields[0] = count if oddity == NO_CONTENT else oddity
    return p + 1


def find_records(const unsigned char[::1] text not None, unsigned char separator, bint quotes):
    """Where each record of CSV starts (and the last ends), its line from 1, and its fields.

    For a record of nothing but separators, spaces and quotes, that number is EMPTY.
    """
    cdef Py_ssize_t size = text.shape[0], row = 0, k, length
    if size and text[size - 1] != b"\n":
        raise ValueError("the text must end in a newline")
    cdef Cursor origin = &text[0], end = origin + size, p = origin, start
    cdef Py_ssize_t room = count_byte(origin, size, b"\n")
    cdef int64_t[::1] starts = np.empty(room + 1, np.int64)
    cdef int64_t[::1] lines = np.empty(room, np.int64), fields = np.empty(room, np.int64)
    cdef int64_t line = 1
    cdef int count, odd
    with nogil:
        while p < end:
            start, starts[row], lines[row] = p, p - origin, line
            p = <Cursor>memchr(start, b"\n", end - start) + 1
            length = p - start - 1
            length -= length > 0 and start[length - 1] == b"\r"
            count, odd = 1, length >= 1 << 30
            for k in range(0 if odd else length):
                count += start[k] == separator
                odd |= (start[k] == b'"') | (start[k] == b"\r")
            fields[row] = count
            if odd:
                p = read_record(start, end, separator, quotes, &fields[row], &line)
            while start < p and (
                start[0] == separator or start[0] == b'"' or start[0] == b"\n" or is_blank(start[0])
            ):
                start += 1
            if start == p and fields[row] > 0:
                fields[row] = NO_CONTENT
            row, line = row + 1, line + 1
        starts[row] = size
    return np.asarray(starts)[:row + 1], np.asarray(lines)[:row], np.asarray(fields)[:row]
