"""What the tests of single parts share."""

from amaranth.hdl import Value

from tmled.protocol.settings.capacity import Capacity
from tmled.sim.bench import run_bench


def capacity(**fields):
    return Capacity(**{"clock": 48e6, "lanes": 2, "chips": 2, "memory": 4096} | fields)


def bench(part, *scripts, background=()):
    """Run `scripts` to their ends, beside those in the `background`."""
    finished = []

    def noting(script):
        async def run(ctx):
            await script(ctx)
            finished.append(script)

        return run

    def until_finished(step):
        async def run(ctx):
            while len(finished) < len(scripts):
                await step(ctx)

        return run

    run_bench(part, clock=48e6, benches=[*map(noting, scripts), *map(until_finished, background)])


def put(ctx, view, **fields):
    """Set some fields of a structure."""
    for name, value in fields.items():
        ctx.set(view[name], value)


async def strobe(ctx, signal, rest=0):
    ctx.set(signal, 1)
    await ctx.tick()
    ctx.set(signal, 0)
    for _ in range(rest):
        await ctx.tick()


async def until(ctx, condition, most=5000):
    """Returns the cycles that it took."""
    for cycles in range(most):
        if ctx.get(condition):
            return cycles
        await ctx.tick()
    raise AssertionError(f"{condition!r} never held")


async def offer(ctx, stream, payload):
    ctx.set(stream.payload, payload)
    ctx.set(stream.valid, 1)
    await until(ctx, stream.ready)
    await ctx.tick()
    ctx.set(stream.valid, 0)


def collecting(stream, into):
    """A step for the background."""

    async def step(ctx):
        if ctx.get(stream.valid & stream.ready):
            into.append(ctx.get(stream.payload))
        await ctx.tick()

    return step


def table(port, words):
    """A step for the background, that plays a memory behind a `TablePort`."""

    async def step(ctx):
        *_, address, enable = await ctx.tick().sample(Value.cast(port.address), port.enable)
        if enable:
            ctx.set(port.data, words[address] if address < len(words) else 0)

    return step
