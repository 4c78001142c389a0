"""One part in Amaranth's simulator."""

from tmled.sim.bench import run_bench


def run(part, *benches):
    run_bench(part, clock=50e6, benches=benches)


async def strobe(ctx, signal):
    ctx.set(signal, 1)
    await ctx.tick()
    ctx.set(signal, 0)


async def offer(ctx, reader, packet, kind=0, each_cycle=lambda: None, patience=2000):
    """Be the queue that has `packet`, until that is released."""
    word = len(reader.data) // 8
    ctx.set(reader.valid, 1)
    ctx.set(reader.length, len(packet))
    ctx.set(reader.kind, kind)
    address = 0
    for _ in range(patience):
        each_cycle()
        _, _, index, enable, release = await ctx.tick().sample(
            reader.index, reader.enable, reader.release
        )
        if enable:
            ctx.set(reader.data, int.from_bytes(packet[word * address :][:word], "little"))
            address = index
        if release:
            ctx.set(reader.valid, 0)
            return await ctx.tick().repeat(5)
    raise AssertionError("the packet was not released")


async def asked_for(ctx, service, cycles=20):
    """The templates that `service` wants sent, each with its variables."""
    sent = []
    for _ in range(cycles):
        if wanted := ctx.get(service.replies.wanted):
            values = {name: ctx.get(value) for name, value in service.variables.items()}
            sent.append((ctx.get(service.replies.template), values))
        ctx.set(service.replies.done, wanted)
        await ctx.tick()
        ctx.set(service.replies.done, 0)
    return sent
