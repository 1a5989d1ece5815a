# XLA's foreign function interface. It is declared here, so that no build needs jaxlib.

from libc.stdint cimport int32_t, int64_t, uint32_t

# XLA's structures, as far as they are read. Each starts with its size and a list of extensions.
cdef struct Version:
    size_t size
    void* extensions
    int major, minor

cdef struct Metadata:
    size_t size
    Version version
    uint32_t traits

cdef struct Extension:
    size_t size
    int kind
    Extension* next
    Metadata* metadata

cdef struct ErrorArguments:
    size_t size
    void* extensions
    const char* message
    int code

cdef struct StreamArguments:
    size_t size
    void* extensions
    void* context
    void* stream

cdef struct OrdinalArguments:
    size_t size
    void* extensions
    void* context
    int32_t ordinal

cdef struct Api:
    size_t size
    void* extensions
    Version version
    void* internal
    void* (*create_error)(ErrorArguments*) noexcept nogil
    void* others[3]
    void* (*get_stream)(StreamArguments*) noexcept nogil
    void* later_others[12]
    void* (*get_ordinal)(OrdinalArguments*) noexcept nogil

cdef struct Buffer:
    size_t size
    void* extensions
    int dtype
    char* data
    int64_t rank
    int64_t* shape

cdef struct Buffers:
    size_t size
    void* extensions
    int64_t count
    int* kinds
    Buffer** items

cdef struct Text:
    const char* data
    size_t length

cdef struct Attributes:
    size_t size
    void* extensions
    int64_t count
    int* kinds
    Text** names
    Text** values

cdef struct Frame:
    size_t size
    Extension* extensions
    Api* api
    void* context
    int stage
    Buffers inputs, outputs
    Attributes attributes

cdef enum:
    MAJOR_VERSION = 0
    METADATA_EXTENSION = 1
    CANCELLED = 1
    INVALID_ARGUMENT = 3
    S32 = 4
    S64 = 5
    F64 = 12


cdef inline void* new_error(Frame* frame, const char* message, int code) noexcept nogil:
    cdef ErrorArguments arguments = ErrorArguments(sizeof(ErrorArguments), NULL, message, code)
    return frame.api.create_error(&arguments)
