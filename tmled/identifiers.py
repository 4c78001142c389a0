"""Names that users choose for what we write in Verilog and in C."""

import re
from collections.abc import Container

from tmled.errors import TmledError

# IEEE 1800-2017, which has all of Verilog's. The last line is what simulators add.
_VERILOG = """
    accept_on alias always always_comb always_ff always_latch and assert assign assume automatic
    before begin bind bins binsof bit break buf bufif0 bufif1 byte case casex casez cell chandle
    checker class clocking cmos config const constraint context continue cover covergroup coverpoint
    cross deassign default defparam design disable dist do edge else end endcase endchecker endclass
    endclocking endconfig endfunction endgenerate endgroup endinterface endmodule endpackage
    endprimitive endprogram endproperty endsequence endspecify endtable endtask enum event
    eventually expect export extends extern final first_match for force foreach forever fork
    forkjoin function generate genvar global highz0 highz1 if iff ifnone ignore_bins illegal_bins
    implements implies import incdir include initial inout input inside instance int integer
    interconnect interface intersect join join_any join_none large let liblist library local
    localparam logic longint macromodule matches medium modport module nand negedge nettype new
    nexttime nmos nor noshowcancelled not notif0 notif1 null or output package packed parameter pmos
    posedge primitive priority program property protected pull0 pull1 pulldown pullup
    pulsestyle_ondetect pulsestyle_onevent pure rand randc randcase randsequence rcmos real realtime
    ref reg reject_on release repeat restrict return rnmos rpmos rtran rtranif0 rtranif1 s_always
    s_eventually s_nexttime s_until s_until_with scalared sequence shortint shortreal showcancelled
    signed small soft solve specify specparam static string strong strong0 strong1 struct super
    supply0 supply1 sync_accept_on sync_reject_on table tagged task this throughout time
    timeprecision timeunit tran tranif0 tranif1 tri tri0 tri1 triand trior trireg type typedef union
    unique unique0 unsigned until until_with untyped use uwire var vectored virtual void wait
    wait_order wand weak weak0 weak1 while wildcard wire with within wor xnor xor
    bool std wone wreal
"""

# C23 and C++20, from which a header is used too. The last line is what compilers define.
_C = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char class co_await
    co_return co_yield compl concept const const_cast consteval constexpr constinit continue
    decltype default delete do double dynamic_cast else enum explicit export extern false float for
    friend goto if inline int long mutable namespace new noexcept not not_eq nullptr operator or
    or_eq private protected public register reinterpret_cast requires restrict return short signed
    sizeof static static_assert static_cast struct switch template this thread_local throw true try
    typedef typeid typename typeof typeof_unqual union unsigned using virtual void volatile while
    xor xor_eq
    i386 linux mips sparc std unix NULL
"""
# What C keeps for compilers, and what it keeps for <stdint.h>.
_RESERVED_IN_C = r"_\w*|(u?int\w*|w?char\d*)_t|[A-Z][A-Z\d_]*_(MIN|MAX|WIDTH)|U?INT\w*_C"


def check_module_name(name: str, ports: Container[str] = ()) -> None:
    """Refuse what some Verilog tool would not take as the name of a module with `ports`."""
    _check(name, "module", name in _VERILOG.split(), "Verilog or SystemVerilog")
    if name in ports:
        raise TmledError(f"{name!r} is one of the module's ports; choose another name")


def check_struct_name(name: str) -> None:
    """Refuse what cannot name a struct in C and C++ and, in capitals, start the names of macros."""
    reserved = name in _C.split() or re.fullmatch(_RESERVED_IN_C, name) is not None
    _check(name, "struct", reserved, "C or C++")


def _check(name: str, kind: str, reserved: bool, language: str) -> None:
    if not re.fullmatch(r"[A-Za-z_]\w{0,99}", name, re.ASCII):
        raise TmledError(f"{name!r} is no name for a {kind}; use letters, digits and underscores")
    if reserved:
        raise TmledError(f"{name!r} is reserved in {language}; choose another name, such as strip")
