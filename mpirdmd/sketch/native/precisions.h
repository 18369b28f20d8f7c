/* The kernels of one instruction set, in single and in double precision.
 *
 * The includer defines SET, a name; TARGET, the attribute that allows the set's instructions; VECTOR_BYTES; and
 * BLOCK_ROWS, such that BLOCK_ROWS by BLOCK_VECTORS sums and their operands fit in the registers.
 */

#define NAME(name) JOIN(JOIN(name, SET), REAL_BYTES)
#define LANES (VECTOR_BYTES / REAL_BYTES)
#define INLINED static inline __attribute__((always_inline)) TARGET
#define SEPARATE static __attribute__((noinline)) TARGET
#define vector NAME(vector)

#define real float
#define integer int32_t
#define REAL_BYTES 4
#include "copies.h"
#include "products.h"
#undef real
#undef integer
#undef REAL_BYTES

#define real double
#define integer int64_t
#define REAL_BYTES 8
#include "copies.h"
#include "products.h"
#include "fourier.h"
#include "sums.h"
#undef real
#undef integer
#undef REAL_BYTES

#undef SET
#undef TARGET
#undef VECTOR_BYTES
#undef BLOCK_ROWS
