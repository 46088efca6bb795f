/* Compiled once per instruction set and precision; RPC_TABLE names the result. */
#include "kernels.h"

#include "vector.h"

#include "transpose.h"
#include "elementary.h"
#include "profile.h"
#include "terms.h"
#include "metric.h"
#include "column.h"
#include "dense.h"
#include "sparse.h"
#include "entries.h"
#include "gradient.h"
#if !RPC_SINGLE
#include "neighborhood.h"
#include "krige.h"
#endif
#include "solve.h"
#include "diagonal.h"
#include "plain.h"
#include "correct.h"
#include "product.h"

_Static_assert(WIDTH <= RPC_MAX_WIDTH && WIDTH % PANEL == 0, "a tile is a whole number of panels");

const rpc_table RPC_TABLE = {
    .name = RPC_NAME,
    .size = sizeof(real),
    .width = WIDTH,
    .panel = PANEL,
    .load = load,
    .store = store,
    .pack_points = pack_points,
    .pack_landmark = pack_landmark,
    .entries = entries,
    .gradient = gradient,
    .column = column,
    .krige = BY_PRECISION(NULL, krige),
    .find_profile = find_profile,
    .profile = profile_in_place,
    .exp = exp_in_place,
    .all_finite = all_finite,
    .solve = solve,
    .subtract = subtract,
    .drain = drain,
    .tally = tally,
    .tally_lanes = DOUBLES,
    .summarise = summarise,
    .packed_column = packed_column,
    .correct = correct,
    .sum_ahead = sum_ahead,
    .survey = survey,
    .first_at_least = first_at_least,
    .product = product,
    .gather = gather,
    .lanes = LANES,
    .gram = gram,
};
