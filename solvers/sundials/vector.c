#include "solvers/sundials/vector.h"

#include "engine/linear/kernels.h"
#include "engine/support/partner.h"

#include <math.h>
#include <stdlib.h>

enum {
    MOST_SUMS = 48, /* put off at a time; a full list is simply done */
    TILE = 256,     /* so many elements of each of its vectors fit the first cache together */
    SHORTEST_DEFERRED = 4096, /* shorter vectors stay in the cache anyway */
};

/* z = a * x + b * y, where `y` may be NULL. */
typedef struct sum {
    double a, b;
    const double *x, *y;
    double *z;
} sum;

typedef struct backlog {
    N_Vector owner;
    const bs_frame *frame; /* for its partner */
    size_t size, count;
    sum sums[MOST_SUMS];
} backlog;

typedef struct content {
    struct _N_VectorContent_Serial serial;
    backlog *backlog;     /* NULL unless it defers */
    struct content *root; /* of the vector that it descends from */
    size_t loans;         /* how often it has stood in for a clone */
    bool ran_out;
} content;

static size_t length(N_Vector vector) { return (size_t)NV_LENGTH_S(vector); }
static backlog *backlog_of(N_Vector vector) { return ((content *)vector->content)->backlog; }

/* In blocks, since the loop's own counting would otherwise take as long as its sums. */
#define EACH_IN_BLOCKS(statement)                                                                  \
    for (; first + 8 <= end; first += 8) {                                                         \
        BS_EACH(lane, 4) {                                                                         \
            size_t i = first + lane;                                                               \
            statement;                                                                             \
        }                                                                                          \
        BS_EACH(lane, 4) {                                                                         \
            size_t i = first + 4 + lane;                                                           \
            statement;                                                                             \
        }                                                                                          \
    }                                                                                              \
    for (size_t i = first; i < end; i++) statement

BS_INLINE void run_sum(sum task, size_t first, size_t end) {
    if (!task.y) {
        EACH_IN_BLOCKS(task.z[i] = task.a * task.x[i]);
    } else if (task.a == 1 && task.b == 1) {
        EACH_IN_BLOCKS(task.z[i] = task.x[i] + task.y[i]);
    } else {
        EACH_IN_BLOCKS(task.z[i] = task.a * task.x[i] + task.b * task.y[i]);
    }
}

BS_KERNEL static void catch_up_part(void *data, size_t part, unsigned worker) {
    (void)worker;
    const backlog *self = data;
    size_t length = self->size / BS_MOST_PARTS / 8 * 8;
    size_t end = part + 1 < BS_MOST_PARTS ? (part + 1) * length : self->size;
    for (size_t first = part * length; first < end; first += TILE)
        for (size_t k = 0; k < self->count; k++)
            run_sum(self->sums[k], first, first + TILE < end ? first + TILE : end);
}

static void catch_up(backlog *self) {
    bs_partner_share(self->frame->partner, catch_up_part, self, BS_MOST_PARTS);
    self->count = 0;
}

double *bs_vector_data(N_Vector vector) {
    backlog *pending = backlog_of(vector);
    if (pending && pending->count) catch_up(pending);
    return NV_DATA_S(vector);
}

BS_INLINE void submit(sum task, N_Vector z) {
    backlog *pending = backlog_of(z);
    if (!pending) {
        run_sum(task, 0, length(z));
        return;
    }
    if (pending->count == MOST_SUMS) catch_up(pending);
    pending->sums[pending->count++] = task;
}

BS_KERNEL static void linear_sum(double a, N_Vector x, double b, N_Vector y, N_Vector z) {
    submit((sum){a, b, NV_DATA_S(x), NV_DATA_S(y), NV_DATA_S(z)}, z);
}

BS_KERNEL static void scale(double a, N_Vector x, N_Vector z) {
    submit((sum){a, 0, NV_DATA_S(x), NULL, NV_DATA_S(z)}, z);
}

/* Defines `z[i] = value` over the vectors that OPEN has named. */
#define OPEN(name) double *name = bs_vector_data(name##_vector)
#define ASSIGN(value)                                                                              \
    OPEN(z);                                                                                       \
    size_t size = length(z_vector);                                                                \
    BS_EACH(i, size) z[i] = (value)

BS_KERNEL static void fill(double a, N_Vector z_vector) { ASSIGN(a); }

BS_KERNEL static void product(N_Vector x_vector, N_Vector y_vector, N_Vector z_vector) {
    OPEN(x);
    OPEN(y);
    ASSIGN(x[i] * y[i]);
}

BS_KERNEL static void quotient(N_Vector x_vector, N_Vector y_vector, N_Vector z_vector) {
    OPEN(x);
    OPEN(y);
    ASSIGN(x[i] / y[i]);
}

BS_KERNEL static void absolute(N_Vector x_vector, N_Vector z_vector) {
    OPEN(x);
    ASSIGN(fabs(x[i]));
}

BS_KERNEL static void invert(N_Vector x_vector, N_Vector z_vector) {
    OPEN(x);
    ASSIGN(1 / x[i]);
}

BS_KERNEL static void add_constant(N_Vector x_vector, double a, N_Vector z_vector) {
    OPEN(x);
    ASSIGN(x[i] + a);
}

static double dot(N_Vector x, N_Vector y) {
    return bs_dot(bs_vector_data(x), NV_DATA_S(y), length(x));
}

static double weighted_norm(N_Vector x, N_Vector weights) {
    return bs_weighted_norm(bs_vector_data(x), NV_DATA_S(weights), length(x));
}

BS_KERNEL static double masked_norm(N_Vector x_vector, N_Vector w_vector, N_Vector mask_vector) {
    OPEN(x);
    OPEN(w);
    OPEN(mask);
    double squares = 0;
    size_t size = length(x_vector);
    BS_SUM(squares, i, size, bs_squared(x[i] * w[i] * mask[i]));
    return sqrt(squares / (double)size);
}

static double largest_magnitude(N_Vector x_vector) {
    OPEN(x);
    double largest = 0;
    for (size_t i = 0; i < length(x_vector); i++) largest = bs_larger(fabs(x[i]), largest);
    return largest;
}

static int linear_combination(int count, double *weights, N_Vector *terms, N_Vector z) {
    enum { BATCH = 12 }; /* of terms, whose addresses are kept on the stack */
    const double *vectors[BATCH];
    for (int done = 0; done < count; done += BATCH) {
        int batch = count - done < BATCH ? count - done : BATCH;
        for (int j = 0; j < batch; j++) vectors[j] = bs_vector_data(terms[done + j]);
        bs_combine(NV_DATA_S(z), done ? NV_DATA_S(z) : NULL, weights + done, vectors, (size_t)batch,
                   length(z));
    }
    return 0;
}

static int scale_add_many(int count, double *weights, N_Vector x, N_Vector *y, N_Vector *z) {
    for (int j = 0; j < count; j++) linear_sum(weights[j], x, 1, y[j], z[j]);
    return 0;
}

static int scale_many(int count, double *weights, N_Vector *x, N_Vector *z) {
    for (int j = 0; j < count; j++) scale(weights[j], x[j], z[j]);
    return 0;
}

static N_Vector make(size_t size, backlog *pending, SUNContext context);

/* SUNDIALS 6 follows the pointer that this returns unchecked, so the model stands in for a clone
 * that cannot be had. */
static N_Vector clone(N_Vector model) {
    content *original = model->content;
    N_Vector vector = make(length(model), original->backlog, model->sunctx);
    if (vector) ((content *)vector->content)->root = original->root;
    else original->loans++;
    original->root->ran_out |= !vector;
    return vector ? vector : model;
}

bool bs_vector_ran_out(N_Vector vector) { return ((content *)vector->content)->root->ran_out; }

static void destroy(N_Vector vector) {
    content *own = vector->content;
    if (own->loans) {
        own->loans--;
        return;
    }
    backlog *pending = backlog_of(vector);
    free(bs_vector_data(vector));
    if (pending && pending->owner == vector) free(pending);
    free(vector->content);
    N_VFreeEmpty(vector);
}

static void set_operations(N_Vector_Ops ops) {
    ops->nvclone = clone;
    ops->nvdestroy = destroy;
    ops->nvgetarraypointer = bs_vector_data;
    ops->nvmaxnorm = largest_magnitude;
    ops->nvlinearsum = linear_sum;
    ops->nvscale = scale;
    ops->nvconst = fill;
    ops->nvprod = product;
    ops->nvdiv = quotient;
    ops->nvabs = absolute;
    ops->nvinv = invert;
    ops->nvaddconst = add_constant;
    ops->nvdotprod = dot;
    ops->nvwrmsnorm = weighted_norm;
    ops->nvwrmsnormmask = masked_norm;
    ops->nvlinearcombination = linear_combination;
    ops->nvscaleaddmulti = scale_add_many;
    ops->nvscalevectorarray = scale_many;
}

/* It keeps the serial vector's other operations, none of which CVODE calls. */
static N_Vector make(size_t size, backlog *pending, SUNContext context) {
    size_t stride = 0;
    N_Vector vector = N_VNewEmpty_Serial((sunindextype)size, context);
    content *own = calloc(1, sizeof *own);
    double *data = bs_vectors_new(1, size, &stride);
    if (!vector || !own || !data) {
        if (vector) N_VDestroy(vector);
        free(own);
        free(data);
        return NULL;
    }
    *own = (content){{.length = (sunindextype)size, .data = data}, pending, .root = own};
    free(vector->content);
    vector->content = own;
    set_operations(vector->ops);
    return vector;
}

N_Vector bs_vector_new(size_t size, SUNContext context) { return make(size, NULL, context); }

N_Vector bs_deferred_vector_new(size_t size, const bs_frame *frame, SUNContext context) {
    if (size < SHORTEST_DEFERRED) return make(size, NULL, context);
    backlog *pending = calloc(1, sizeof *pending);
    N_Vector vector = pending ? make(size, pending, context) : NULL;
    if (vector) *pending = (backlog){.owner = vector, .frame = frame, .size = size};
    else free(pending);
    return vector;
}
