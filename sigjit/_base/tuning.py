"""The numbers that steer plans; benchmarks/calibrate.py fits them again. Times are nanoseconds on one core.

Only the numbers of the first group can change a value of `sig` or `logsig`. The rest choose among equal results.
"""

# These fix the arithmetic.
DEEPEST_FLOAT32_LOGARITHM = 8  # beyond it the logarithm of a float32 signature keeps three digits or fewer
LONGEST_UNCUT_PATH = 2048  # segments. It is a power of two, so that rounding a length up never crosses it
LONGEST_PIECE = 512  # segments, until a path has enough pieces; they then grow as long as an uncut path
ENOUGH_PIECES = 64
MOST_PIECES = 512
MOST_PIECE_BYTES = 2**25  # for the signatures of one path's pieces
STEPS_FOR_A_RANGE = 70  # of one lane take as long as the joins of a window in Cython
STEPS_FOR_A_JOIN = 4  # as long as one join in lanes, with its copies
GROUP_BYTES = 2**21  # of signatures kept for the sliding windows of one pivot
FEWEST_EVENT_LETTERS = 28, 28, 15, 10  # from level 1 on. With fewer, events are written out as dense steps
LETTERS_FOR_AN_EVENT = 4  # a dense step's share of so many takes about as long
MOST_TIME_BITS = 512  # that a term of a prefix may shrink by when its time is rescaled to 1
PIECES_OF_A_WINDOW = 128  # at most, apart from the cuts that other windows make
SLAB_BYTES = 2**22  # of signatures to join at a time, so that they stay in the cache
# The series of log(1 + x) cancels heavily at deep levels. For a path's signature S, the inverse is S with its
# words reversed and some signs changed, so sinh(log S) = (S - 1/S) / 2 is almost free. The series of asinh
# loses 5 times less at level 7, and 20 times less at level 10. But it reads more words, so it waits until then.
SHALLOWEST_ASINH_LEVEL = 7
# Reading Lyndon words alone magnifies rounding errors by up to 1e4 at level 10, 4e6 at level 12 and 1e10 at
# level 14, for d = 2. Beyond these levels Dynkin's projection, which averages over all words, takes over.
# The Hall basis changes earlier, because its inverse matrices are dense and soon cost more than it.
DEEPEST_LYNDON_SOLVE = 11
DEEPEST_HALL_SOLVE = 6

# Cython.
SCALAR_TERM = 0.36  # a multiply-add
SCALAR_LOOP = 3.0  # starting a loop of them
SCALAR_ADJOINT = 2.5  # times the forward step
INTERPRETED_TERM = 0.55
INTERPRETED_LANE = 0.4  # what each lane adds to that
INTERPRETED_RUN = 16.0
MOVE = 0.5  # one number, between a row and a lane
SCANNED_NUMBER = 0.3  # looking for NaN
GROUP = 35.0  # a driver's own time for one group of lanes
LANE = 8.0  # and for each lane of a sweep
JOB = 25_000.0  # setting one up in Python
BLOCK_NUMBERS = 2**20  # of the state, summed over the steps between chances to cancel
LONGEST_BLOCK = 64
EVENT_TERM = 0.1  # a multiply-add of an event
EVENT_BLOCK_NUMBERS, LONGEST_EVENT_BLOCK = 2**27, 4096
TAPED_EVENTS = 12  # for each letter, in a block
SPARSE_TERM = 5.0  # of a sparse matrix
SPARSE_SCALAR_TERM = 0.5  # where resting letters are skipped

# The way to generated code.
SMALL_GRADIENT = 30_000.0  # below this a gradient stays in Cython, however often it comes
PRICING = 20e6  # searching for tiles, writing the IR, and loading cached kernels
LOADING_LLVM = 45e6
COMPILED_KERNEL = 13e6
COMPILED_LINE = 19_000.0
BUILT_TERM = 400.0  # building a long program, and making its tables
PATTERN_TERM = 1000.0  # what it takes besides to find its patterns
FIRST_KERNELS = 80e6  # compiling the few kernels of a typical plan
HOT = 3  # times as long, before a problem is worth the writing of long patterns

# Generated code.
CYCLE = 0.36
TILE_RATES = {  # in cycles; `_program.tiling.TileRates` explains them
    "arithmetic": 0.5, "load": 0.65, "store": 1.0, "stall": 0.3, "instruction": 0.14, "latency": 3.5, "entry": 2.0,
    "cached_buffers": 12, "cached_gradient_buffers": 11, "far_buffer": 1.8, "code": 0.01,
}  # fmt: skip
WIDE_STALL = 1.0  # the same for values in 64-byte vectors
NARROW_LOAD, NARROW_STORE, NARROW_ENTRY = 0.8, 1.7, 0.4  # and in narrower ones, whose stores hold nothing up
SCALED_LOAD, SCALED_CACHED_BUFFERS = 0.4, 8.0  # where those have multiples of the increments as their operands
WRITTEN_TERM = 0.26  # a vector multiply-add in straight-line code
TABLE_TERM = 0.67  # one that is looked up in tables
DOUBLED_TABLE_TERM = 1.2  # two that share a look-up
SUMMED_GAIN = 0.6  # adding a vector of steps' gains to an entry of a log signature
PACKED_MOVE = 0.35  # one increment, into its lane
FUSED_SHARE = 0.5  # of that, where the step reads the points by itself
STATE_BYTE = 0.02  # loading and storing a byte of state around a block
FAR_BYTE = 0.03  # moving a byte from beyond the second-level cache, or back
WORD_GROUP_CYCLES = 0.66  # for each operation of a set of words that is written out
LONE_WORD_TERM = 0.2
TILED_WORD_TERM = 0.4  # an operation of chosen words, whose tiles find their operands in a table
ADJOINT = 3  # times the operations of the forward program

# Speed is flat from 25 to 100 steps of 32-byte vectors. Short blocks keep the step buffers in the first-level cache;
# long ones matter once the state has to come from beyond the second. Each pair is for narrow and for 64-byte vectors.
CACHED_STATE_BYTES = 2**19
BLOCK_STEPS, GRADIENT_BLOCK_STEPS, FAR_BLOCK_STEPS = (66, 34), (34, 25), (66, 34)
LONG_BLOCK_STEPS = 132  # of values whose state is that far. Its subtrees take them in short blocks
MOST_LONG_BLOCK_CHANNELS = 8  # since each subtree reads all the increments again
TAPE_BYTES, LONGEST_TAPE = 45_000, 128  # a gradient whose step buffers are few takes more steps in a block
FEWEST_BLOCK_STEPS = 17
MOST_MULTIPLES = 3  # of an increment, that have step buffers
MULTIPLES_BLOCK_STEPS = 34, 25  # where many multiples of the increments have buffers too
PROGRAM_BLOCK_BYTES = 8192  # of increments
LONGEST_PROGRAM_BLOCK = 128  # so that the scratch space of one small path fits on the stack
PROGRAM_BLOCK_TERMS = 2**22  # between chances to cancel
WORD_BLOCK_BYTES = 832  # of a step buffer of chosen words and its gradient, so that a chunk fits the first-level cache
WORD_BUFFERS = 32  # of chosen words, which are cut into chunks that each need about so many
LONGEST_FUSED_STEP = 200  # operations, in a step that reads the points by itself
PRUNED_TILE_REGISTERS = (13, 20, 32)  # smaller tiles run slower, but more of them can be skipped

# Sizes beyond which code or tables take too long to build, or too much memory.
MOST_SELECTED_LETTERS = 32  # of events that are written out as dense steps
LONGEST_WRITTEN_MAP = 4000
LONGEST_WRITTEN_STEP = 1000
LONGEST_UNROLLED_STEP = 16_000  # once a problem is hot. So many take two seconds to compile
LONGEST_PATTERNS = 45_000  # written once a problem is hot. More would outgrow the second-level cache
LONGEST_WRITTEN_WORD_SET, LONGEST_HOT_WORD_SET = 1400, 8000  # operations in a step
WRITTEN_GRADIENT_TERM = 1500.0  # of a call by tiles, for each operation beyond half of the first. It compiles at once
LONGEST_JET_PROGRAM = 50_000  # for a step of a signature's derivative along directions
CACHED_WORDS_BYTES = 2**27  # that caches may keep alive for chosen words
CACHED_BASES_BYTES = 2**29  # and for bases, besides the newest
LARGEST_GENERATED_SERIES = 2_000_000
MOST_PRUNED_WORDS = 300_000
LARGEST_LANE_STATE = 2**26
DEEPEST_TILED_LEVEL = 26
LARGEST_COPY_BYTES = 2**25  # a larger input that the kernels cannot read as it is gets converted a block at a time
LONGEST_RECORDING, MOST_RECORDED_SCRATCH_BYTES, MOST_RECORDED_INDEX_BYTES = 10e6, 2**23, 2**22

# Signature kernels.
SMALL_GRIDS = 2e6  # below this they stay in Cython, however often they come
CELL_TERM = 0.15  # a vector operation of a cell
GRID_ROW = 40.0  # the driver's own time
LONGEST_WRITTEN_CELL = 1300
ALL_ROWS_BYTES, CHECKPOINT_BYTES = 2**24, 2**27  # that a thread may take for a gradient, with one pass or with more
CACHED_ROW_BYTES = 2**19
LONG_PATH = 512  # steps. Longer paths share no lanes with shorter ones
LONGEST_SURVEYED_PATH = 2048  # steps. The errors of a longer one are bounded from its pieces, if that will do
MOST_GRADIENT_COPIES = 32
EXPLICIT_TERM = 0.075  # a multiply-add of signatures, or of their inner products
EXPLICIT_BYTES = 2**28  # of signatures that are kept. More are found again for each slab that needs them
REUSED_BYTES = 30_000_000  # of a slab. The C library takes fresh pages for any larger array
MOST_SLAB_PATHS = 1024
PRODUCT_TERMS_AT_ONCE = 2**32  # between chances for Ctrl-C
PAIRS_AT_ONCE = 2**16

# GPUs. These come from counts of instructions and from the assembler's reports, and not from times on a device.
BOX_REGISTERS, REVERSED_BOX_REGISTERS = (128, 160), (176, 216)  # for a box's own numbers in float32 and float64
MOST_UNROLLED_LOADS = 24  # registers of increments, in a step that is unrolled four times
MOST_PACKED_MULTIPLES = 6  # of an increment
DEVICE_TRAFFIC = 40  # multiply-adds take as long as writing a number to the device's memory and reading it back
DEVICE_SCRATCH_BYTES = 256_000_000
ENOUGH_DEVICE_THREADS = 2**16
FEWEST_SLAB_STEPS = 16
LONGEST_DEVICE_ROW = 32  # terms that one thread adds up in the gradient of a logarithm
MOST_DEVICE_TERMS = 2**24

# Threads.
SECONDS_PER_THREAD = 250e-6  # starting one and waiting for it takes up to 180 µs, so each must bring more work
SERIAL_PENALTY = 0.35  # how much slower on one core a plan may be, if it can use many and its rival only one
MOST_GRADIENT_PIECES = 1024  # in all, to fill the lanes of many threads
FEWEST_SLAB_PIECES = 32
