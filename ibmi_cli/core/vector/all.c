/* All vector code, in one unit so that it is inlined. WIDTH is the number of doubles in a vector.
 */
#include "vector.h"

#include "products.h"
#include "triangles.h"
#include "solves.h"
#include "fronts.h"
#include "lanczos.h"
#include "small.h"
#include "lanes.h"
#include "passes.h"
#include "formulas.h"

#define JOINED(a, b) a##b
#define ROUTINES(width) JOINED(routines_, width)

const Routines ROUTINES(WIDTH) = {
    WIDTH,   small_room, small,      tiny,      factor_dense, invert_dense, solve_dense, eliminate,
    descend, substitute, widest_gap, transpose, thin_product, strongest,    covariances,
};
