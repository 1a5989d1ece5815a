"""Every fitted number. Times are nanoseconds on one core, and they are compared with real times too.

Only the numbers of the first group can change a value of `sig` or `logsig`. The rest choose among equal results.
"""

from .._program.tiling import TileRates

# These fix the arithmetic.
DEEPEST_FLOAT32_LOGARITHM = 8  # beyond it the logarithm of a float32 signature keeps three digits or fewer
LONGEST_UNCUT_PATH = 2048  # segments. It is a power of two, so that rounding a length up never crosses it
LONGEST_PIECE = 512  # segments, until a path has the most pieces
MOST_PIECES = 512
MOST_PIECE_BYTES = 2**25  # for the signatures of one path's pieces
PIECES_OF_A_WINDOW = 128  # at most, apart from the cuts that other windows make
SLAB_BYTES = 2**22  # of signatures to join at a time, so that they stay in the cache

# Cython.
SCALAR_TERM = 0.35  # a multiply-add
SCALAR_LOOP = 1.5  # starting a loop of them
SCALAR_ADJOINT = 3.5  # times the forward step
INTERPRETED_TERM = 1.0
INTERPRETED_LANE = 0.25  # what each lane adds to that
INTERPRETED_RUN = 20.0
MOVE = 0.4  # one number, between a row and a lane
GROUP = 30.0  # a driver's own time for one group of lanes
JOB = 12_000.0  # setting one up in Python
BLOCK_NUMBERS = 2**20  # of the state, summed over the steps between chances to cancel
LONGEST_BLOCK = 64

# Generated code.
SMALL_CALL = 15_000.0  # below this, a call is not worth the tenth of a second that compiling takes
CYCLE = 0.33
TILE_RATES = TileRates(0.45, 0.3, 0.11, 0.4, 4.0, 0.6, 16, 1.5, 0.01)
WRITTEN_TERM = 0.25  # a vector multiply-add in straight-line code
TABLE_TERM = 0.9  # one that is looked up in tables
PACKED_MOVE = 0.16  # one increment, into its lane
STATE_BYTE = 0.02  # loading and storing a byte of state around a block
FAR_BYTE = 0.03  # moving a byte from beyond the second-level cache, or back
WORD_GROUP_CYCLES = 0.66  # for each operation of a set of words that is written out
ADJOINT = 3  # times the operations of the forward program

# Speed is flat from 25 to 100 steps of 32-byte vectors. Short blocks keep the step buffers in the first-level cache;
# long ones matter once the state has to come from beyond the second. Each pair is for narrow and for 64-byte vectors.
CACHED_STATE_BYTES = 2**19
BLOCK_STEPS, GRADIENT_BLOCK_STEPS, FAR_BLOCK_STEPS = (50, 25), (34, 25), (66, 50)
PROGRAM_BLOCK_BYTES = 8192  # of increments
PROGRAM_BLOCK_TERMS = 2**22  # between chances to cancel
PRUNED_TILE_REGISTERS = (13, 20, 32)  # smaller tiles run slower, but more of them can be skipped

# Sizes beyond which code or tables take too long to build, or too much memory.
LONGEST_WRITTEN_MAP = 4000
LONGEST_WRITTEN_STEP = 11_000
LONGEST_WRITTEN_WORD_SET = 1400
LARGEST_GENERATED_SERIES = 2_000_000
MOST_PRUNED_WORDS = 300_000
LARGEST_LANE_STATE = 2**26
DEEPEST_TILED_LEVEL = 26
LARGEST_COPY_BYTES = 2**25  # a larger input that the kernels cannot read as it is gets converted a block at a time

# Threads.
SECONDS_PER_THREAD = 200e-6  # starting one and waiting for it takes 70 µs, so each must bring a few times that in work
SERIAL_PENALTY = 0.35  # how much slower on one core a plan may be, if it can use many and its rival only one
MOST_GRADIENT_PIECES = 1024  # in all, to fill the lanes of many threads
FEWEST_SLAB_PIECES = 32
