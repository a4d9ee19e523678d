"""Long memory at near-linear cost, for any integrand that is a kernel times a signal.

The finished steps are gathered into a binary tree of blocks. A block holds the integrals of the
signal against the Lagrange polynomials of its Gauss nodes, so where a polynomial resolves the
kernel, 16 values of the kernel integrate the whole block. Elsewhere its halves are tried. The
error is checked at every use, and a kernel that flattens with age needs O(log N) blocks.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, fabs, isfinite, isnan

from pyide._core.history cimport Past, find_step, larger, provisional, smaller, step_at
from pyide._core.memory cimport append, item
from pyide._core.quadrature cimport (
    DEPTH, KERNEL_CUTS, NODES, SIGNAL_CUTS, Rule, allowance, curved_cut, fits, gauss,
    integrate_steps, may_hide, sample, straight_cut, tail,
)
from pyide._core.tape cimport Fault

cdef enum:
    LEAF_SPLITS = 400  # for each step; a signal that needs more is integrated directly


cdef struct Block:
    double low, high
    double retry  # the age from which its kernel may be resolved; trying earlier is a waste
    int older, newer  # its halves, or -1
    int height
    # For each signal, NODES weights and the integral of its absolute value follow.


cdef size_t block_size(int signals) noexcept nogil:
    return sizeof(Block) + signals * (NODES + 1) * sizeof(double)


cdef inline Block* block_at(const Quadrature* q, int index) noexcept nogil:
    return <Block*> item(q.blocks, index)


cdef inline double* weights_of(const Block* block, int signal) noexcept nogil:
    return <double*> (block + 1) + signal * (NODES + 1)


cdef Block* new_block(Quadrature* q, Block block) noexcept nogil:
    cdef Block* added = <Block*> append(q.blocks)
    cdef int j
    if added == NULL:
        q.machine.halted = True
        return NULL
    added[0] = block
    for j in range(q.site.signals * (NODES + 1)):
        weights_of(added, 0)[j] = 0
    return added


cdef void inherit(const Quadrature* q, Block* parent, const Block* half) noexcept nogil:
    """The half's weights integrate the parent's Lagrange polynomials exactly."""
    cdef const Rule* rule = gauss()
    cdef double[NODES] lagrange
    cdef double x, total, weight
    cdef int i, j, signal
    for i in range(NODES):
        x = (parent.high - half.high + (half.high - half.low) * rule.nodes[i])
        x /= parent.high - parent.low
        total = 0
        for j in range(NODES):
            lagrange[j] = rule.barycentric[j] / (x - rule.nodes[j] if x != rule.nodes[j] else 1e-99)
            total += lagrange[j]
        for signal in range(q.site.signals):
            weight = weights_of(half, signal)[i] / total
            for j in range(NODES):
                weights_of(parent, signal)[j] += weight * lagrange[j]
    for signal in range(q.site.signals):
        weights_of(parent, signal)[NODES] += weights_of(half, signal)[NODES]


cdef void push(Quadrature* q) noexcept nogil:
    """Make the last block a root, and merge roots of equal height as in binary counting."""
    cdef int newer = q.blocks.count - 1, older
    cdef Block* parent
    while q.root_count:
        older = q.roots[q.root_count - 1]
        if block_at(q, older).height > block_at(q, newer).height and q.root_count < DEPTH:
            break
        parent = new_block(q, Block(
            block_at(q, older).low, block_at(q, newer).high, 0, older, newer,
            block_at(q, older).height + 1,
        ))
        if parent == NULL:
            return
        inherit(q, parent, block_at(q, older))
        inherit(q, parent, block_at(q, newer))
        newer = q.blocks.count - 1
        q.root_count -= 1
    q.roots[q.root_count] = newer
    q.root_count += 1


cdef void add_leaves(Quadrature* q, double low, double high, double whole,
                     int* splits) noexcept nogil:
    """Cover part of a step, of length `whole`, by leaves on which the signals are resolved."""
    cdef const Rule* rule = gauss()
    cdef int count = q.site.signals, signal, j
    cdef double cut, mass, error, length = high - low
    cdef double allowed = 10 * q.tolerance * whole + 8 * DBL_EPSILON * fabs(high)
    cdef bint resolved = True, usable, hides
    cdef Block* leaf
    cut = signal_cut(q, low, high)
    usable = cut == low
    if usable:
        q.machine.touched = False
        sample(q, q.site.signal, count, high, length)
        usable = not q.machine.touched
        hides = may_hide(q, q.site.signal, low, high)
        for signal in range(count):
            mass = 0
            for j in range(NODES):
                mass += rule.weights[j] * fabs(q.values[j * count + signal])
            error = tail(q.values + signal, count) + (q.bounds[signal].hidden if hides else 0)
            if error * length > allowed * mass:
                resolved = False
        cut = cut if resolved else (low + high) / 2
    if low < cut < high and splits[0] > 0:
        splits[0] -= 1
        add_leaves(q, low, cut, whole, splits)
        add_leaves(q, cut, high, whole, splits)
        return
    leaf = new_block(q, Block(low, high, 0, -1, -1, 0))
    if leaf == NULL:
        return
    for signal in range(count):
        for j in range(NODES):
            weights_of(leaf, signal)[j] = length * rule.weights[j] * q.values[j * count + signal]
            weights_of(leaf, signal)[NODES] += fabs(weights_of(leaf, signal)[j])
        if not (usable and resolved):
            weights_of(leaf, signal)[NODES] = NAN
    push(q)


cdef double signal_cut(Quadrature* q, double low, double high) noexcept nogil:
    cdef double cut = straight_cut(q, low, high, SIGNAL_CUTS)
    return cut if cut > low else curved_cut(q, low, high)


cdef void extend(Quadrature* q, double low, double high) noexcept nogil:
    """Add the finished steps that end by `high`."""
    cdef const Past* past = q.machine.past
    cdef bint touched = q.machine.touched
    cdef Fault fault = q.machine.fault
    cdef double start, end
    cdef int splits
    if q.origin != step_at(past, 0).start:  # the first use, or steps have been forgotten
        q.origin, q.root_count, q.blocks.count = step_at(past, 0).start, 0, 0
        q.next_step = find_step(past, low, 0, past.steps.count - 1, -1)
    while q.next_step < past.steps.count - 1 and not q.machine.halted:
        start, end = step_at(past, q.next_step).start, step_at(past, q.next_step + 1).start
        # A restart may yet take back the steps of no length that it has just made.
        if end > high or start == provisional(past).start:
            break
        splits = LEAF_SPLITS
        if end > start:
            add_leaves(q, start, end, end - start, &splits)
        q.next_step += 1
    q.machine.touched, q.machine.fault = touched, fault


cdef bint add_block(Quadrature* q, Block* block) noexcept nogil:
    """Add a whole block, if its nodes resolve the kernels well enough."""
    cdef const int* pairs = q.machine.pool + q.site.pairs
    cdef int count = q.site.kernels, j, k
    cdef double length = block.high - block.low, age = q.top - block.high, total, mass, term, error
    cdef const double* weights
    cdef const double* kernel
    if age < block.retry or not fits(q, block.low, block.high):
        return False
    for k in range(q.site.signals):
        if isnan(weights_of(block, k)[NODES]):
            return False
    sample(q, q.site.kernel, count, block.high, length)
    cdef bint hides = may_hide(q, q.site.kernel, block.low, block.high)
    for k in range(q.site.size):
        kernel, weights = q.values + pairs[2 * k], weights_of(block, pairs[2 * k + 1])
        total = mass = 0
        for j in range(NODES):
            term = kernel[j * count] * weights[j]
            total += term
            mass += fabs(term)
        error = tail(kernel, count) + (q.bounds[pairs[2 * k]].hidden if hides else 0)
        error = error * weights[NODES] if weights[NODES] else 0
        if isfinite(q.sums[k]) and not error <= allowance(q, k, mass):
            block.retry = 1.25 * age + 0.1 * length
            return False
        q.partial[2 * k], q.partial[2 * k + 1] = total, mass
    for k in range(q.site.size):
        q.sums[k] += q.partial[2 * k]
        q.masses[k] += q.partial[2 * k + 1]
    return True


cdef void visit(Quadrature* q, int index, double low, double high) noexcept nogil:
    cdef Block* block = block_at(q, index)
    if block.high <= low or block.low >= high or q.splits <= 0:
        return
    if low <= block.low and block.high <= high and add_block(q, block):
        return
    if block.older < 0:
        integrate_steps(q, larger(low, block.low), smaller(high, block.high))
    else:
        visit(q, block.newer, low, high)
        visit(q, block.older, low, high)


cdef void integrate_far(Quadrature* q, double low, double high) noexcept nogil:
    """Integrate over finished steps and the history, between the cuts of the kernel."""
    cdef double cut, first, last
    cdef int k
    extend(q, low, high)
    if q.root_count == 0:
        integrate_steps(q, low, high)
        return
    first, last = block_at(q, q.roots[0]).low, block_at(q, q.roots[q.root_count - 1]).high
    while high > low and q.splits > 0:
        cut = straight_cut(q, low, high, KERNEL_CUTS)
        integrate_steps(q, larger(cut, last), high)
        for k in range(q.root_count - 1, -1, -1):
            visit(q, q.roots[k], cut, high)
        integrate_steps(q, cut, smaller(high, first))
        high = cut
