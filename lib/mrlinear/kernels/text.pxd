ctypedef const unsigned char* Cursor


cdef inline bint is_blank(unsigned char c) noexcept nogil:
    return c == b" " or c == b"\t" or c == b"\r"
