"""The value of an integral term: its recent part, its old part, and the verdict on its error."""

from libc.math cimport INFINITY, NAN, isfinite, isnan
from libc.string cimport memcmp, memcpy

from pyide._core.crossings cimport LEVEL_ROWS
from pyide._core.distant_past cimport integrate_infinite
from pyide._core.farfield cimport block_size, integrate_far
from pyide._core.history cimport larger, provisional, resolution, smaller
from pyide._core.quadrature cimport MEMOS, NODES, Quadrature, integrate_cut, integrate_steps
from pyide._core.simpson cimport integrate_evenly
from pyide._core.survey cimport survey
from pyide._core.tails cimport PARTS
from pyide._core.tape cimport (
    DIVERGENT_INTEGRAL, UNRESOLVED_INTEGRAL, Errors, IntegralSite, Interval, note,
)

cdef enum:
    SPLITS = 20000  # of panels, in one integral
    RECENT_SPLITS = 400  # in the current step, which can be shortened instead

cdef double SHARE = 0.01  # of rtol, that one panel may use


cdef int prepare_integrals(Machine* machine, Arena arena, list sites) except -1:
    cdef Quadrature* q = <Quadrature*> arena.take(len(sites) * sizeof(Quadrature))
    cdef const IntegralSite* site
    cdef int offset
    machine.quadratures = q
    for offset in sites:
        q.site = site = <const IntegralSite*> (machine.pool + offset)
        q.machine = machine
        q.tolerance = larger(SHARE * machine.rtol, 1e-14)
        q.sums = arena.doubles(8 * site.size)
        q.masses, q.doubts = q.sums + site.size, q.sums + 2 * site.size
        q.scales, q.earlier = q.sums + 3 * site.size, q.sums + 4 * site.size
        q.partial = q.sums + 5 * site.size
        q.values = arena.doubles(NODES * site.size)
        q.levels = arena.doubles(LEVEL_ROWS * site.curves)
        q.bounds = <Interval*> arena.take((site.size + site.curves) * sizeof(Interval))
        q.noise = arena.doubles(site.size)
        q.errors = <Errors*> arena.take(site.size * sizeof(Errors))
        q.parts = arena.doubles(PARTS * site.size)
        q.blocks = arena.buffer(block_size(site.signals))
        q.memos = arena.doubles((MEMOS + 1) * memo_size(site))
        q.origin = NAN
        q.survey_version = q.memo_version = -1
        q += 1
    return 0


cdef inline int memo_size(const IntegralSite* site) noexcept nogil:
    """A memo is a key (the limits and the captured registers), then sums, masses and doubts."""
    return 3 + site.captures + 3 * site.size


cdef void integrate_old(Quadrature* q, double low, double high) noexcept nogil:
    cdef double start = smaller(high, q.machine.past.start)
    cdef double finite = low if low > -INFINITY else start
    if q.site.signals:
        integrate_far(q, finite, high)
    else:
        integrate_steps(q, finite, high)
    if low == -INFINITY:
        integrate_infinite(q, start)


cdef void add_old(Quadrature* q, double low, double high) noexcept nogil:
    """The part before the current step is the same in every iteration of that step."""
    cdef const IntegralSite* site = q.site
    cdef Machine* machine = q.machine
    cdef int size = memo_size(site), keys = 3 + site.captures, j, k
    cdef double* key = q.memos + MEMOS * size
    cdef double* memo
    cdef bint touched = machine.touched
    if q.memo_version != machine.past.version:
        q.memo_version, q.memo_count = machine.past.version, 0
    key[0], key[1], key[2] = low, high, q.top
    for k in range(site.captures):
        key[3 + k] = machine.frame[machine.pool[site.captured + k]]
    for k in range(min(q.memo_count, MEMOS)):
        memo = q.memos + k * size
        if memo[2] == key[2] and memcmp(memo, key, keys * sizeof(double)) == 0:
            for j in range(3 * site.size):
                q.sums[j] += memo[keys + j]
            return
    memcpy(key + keys, q.sums, 3 * site.size * sizeof(double))
    machine.touched = False
    integrate_old(q, low, high)
    for k in range(3 * site.size):
        key[keys + k] = q.sums[k] - key[keys + k]
        if not isfinite(key[keys + k]):
            machine.touched = True
    if not machine.touched and q.splits > 0:
        memcpy(q.memos + q.memo_count % MEMOS * size, key, size * sizeof(double))
        q.memo_count = q.memo_count + 1 if q.memo_count < 2 * MEMOS - 1 else MEMOS
    machine.touched |= touched


cdef bint integrate(Quadrature* q, double low, double high) noexcept nogil:
    """False if the errors were measured against scales that proved far too large."""
    cdef double now = provisional(q.machine.past).start
    cdef bint trusted = True
    cdef int k
    for k in range(3 * q.site.size):
        q.sums[k] = 0
    q.splits = RECENT_SPLITS
    if q.steep_below and low > -INFINITY:
        # In one piece: the end of a step, a hair from the singularity, would spoil its power law.
        integrate_cut(q, low, low + (high - low) / 64)
        low += (high - low) / 64
    if high > now:
        integrate_steps(q, larger(low, now), high)
    if low < now and q.splits > 0:
        q.splits = SPLITS
        add_old(q, low, smaller(high, now))
    for k in range(q.site.size):
        trusted &= not q.scales[k] > 10 * q.masses[k]
        q.scales[k] = 0.25 * q.masses[k] if isfinite(q.masses[k]) else 0
    if not trusted:
        q.memo_count = 0
    return trusted


cdef inline bint is_doubtful(const Quadrature* q, int k) noexcept nogil:
    return q.doubts[k] > larger(q.tolerance / SHARE, 1e-10) * q.masses[k]


cdef bint has_doubts(const Quadrature* q) noexcept nogil:
    cdef int k
    for k in range(q.site.size):
        if is_doubtful(q, k):
            return True
    return False


cdef void serve_integral(Machine* machine, int offset) noexcept nogil:
    cdef const IntegralSite* site = <const IntegralSite*> (machine.pool + offset)
    cdef Quadrature* q = <Quadrature*> machine.quadratures + site.number
    cdef double* out = machine.frame + site.out
    cdef double lower = machine.frame[site.lower], upper = machine.frame[site.upper]
    cdef double low = smaller(lower, upper), high = larger(lower, upper)
    cdef double start = machine.past.start
    cdef int k, _attempt
    if low < start <= low + resolution(machine.past, high):
        low = smaller(start, high)
    if isnan(lower) or isnan(upper) or high == INFINITY or low == high or machine.halted:
        for k in range(site.size):
            out[k] = 0 if low == high and not isnan(lower + upper) else NAN
        return
    q.top = upper
    if machine.spacing and not site.singular and not site.curves and low > -INFINITY:
        if integrate_evenly(q, low, high):
            for k in range(site.size):
                out[k] = q.sums[k] if lower < upper else -q.sums[k]
            return
    survey(q, upper - lower)
    for _attempt in range(8):
        if not integrate(q, low, high) and q.splits > 0:
            continue
        if q.splits <= 0:
            q.noisy = not q.noisy  # stays set only if it helps
            if q.noisy:
                continue
        elif not q.steep_below and has_doubts(q):
            q.steep_below = True
            continue
        break
    for k in range(site.size):
        out[k] = q.sums[k] if lower < upper else -q.sums[k]
        if q.splits <= 0 or is_doubtful(q, k):
            out[k] = NAN
            if machine.fault != DIVERGENT_INTEGRAL:
                note(machine, UNRESOLVED_INTEGRAL, 0, lower)
