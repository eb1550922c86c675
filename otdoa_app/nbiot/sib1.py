"""SIB1-NB (TS 36.331 6.7.2): the fields that name a cell, to and from a transport block.

The block is a BCCH-DL-SCH-Message-NB in ASN.1's unaligned packed encoding (ITU-T X.691). There a
SEQUENCE starts with one bit for each optional field, a list starts with its length, and a number
is its distance from its lowest value, in the fewest bits that hold its range.
"""

from dataclasses import dataclass, field, replace

#: The message's two choices: c1, then systemInformationBlockType1-r13.
_MESSAGE_TYPE = 0b01
#: The message has ten optional fields. These are the bits of p-Max and eutraControlRegionSize.
_OPTIONAL_FIELDS = 10
_HAS_P_MAX = 1 << 9
_HAS_CONTROL_REGION = 1 << 5
MAX_PLMNS = 6


@dataclass(frozen=True)
class Sib1:
    """What a cell broadcasts about itself."""

    #: The operators that it serves, each as MCC-MNC, like "206-01".
    plmns: tuple[str, ...]
    #: The tracking area code.
    tac: int
    cell_id: int
    band: int
    #: The whole transport block that it was read from. It changes with the hyper-frame number.
    block: bytes = field(default=b"", compare=False, repr=False)

    @property
    def enb(self) -> int:
        """By custom, the top 20 of the cell identity's 28 bits name the base station."""
        return self.cell_id >> 8


def parse_sib1(block: bytes) -> Sib1 | None:
    """The fields up to freqBandIndicator; None unless the block starts as a valid SIB1-NB."""
    try:
        return replace(_read_fields(_BitReader(block)), block=block)
    except _MalformedError:
        return None


def encode_sib1(sib1: Sib1, hyper_sfn: int, block_bits: int, *, inband: bool = False) -> bytes:
    """A transport block with these fields, and usual values for the other mandatory ones.

    Raises ValueError, in words fit for a user, if they do not fit.
    """
    # Each field is a value and its width in bits.
    fields = [
        (_MESSAGE_TYPE, 2),
        (_HAS_CONTROL_REGION * inband, _OPTIONAL_FIELDS),
        (hyper_sfn % 1024 >> 2, 8),
        (len(sib1.plmns) - 1, 3),
    ]
    last_mcc = None
    for mcc, mnc in (plmn.split("-") for plmn in sib1.plmns):
        fields += [(0, 1), (mcc != last_mcc, 1)]  # no attachWithoutPDN-Connectivity
        fields += [(int(digit), 4) for digit in mcc if mcc != last_mcc]
        fields += [(len(mnc) - 2, 1), *((int(digit), 4) for digit in mnc)]
        fields += [(1, 1)]  # not reserved for the operator
        last_mcc = mcc
    fields += [(sib1.tac, 16), (sib1.cell_id, 28)]
    fields += [(1, 1), (0, 1)]  # not barred; reselection is allowed
    fields += [(0, 6), (0, 5)]  # the lowest q-RxLevMin and q-QualMin
    fields += [(sib1.band - 1, 8)]
    fields += [(2, 2)] * inband  # a control region of three symbols
    # One SI message: every 512 frames, in every 4th, with no SIB but SIB2-NB, of 256 bits.
    fields += [(0, 3), (3, 3), (1, 2), (0, 5), (3, 3)]
    fields += [(0, 3)]  # an SI window of 160 ms
    bits = "".join(f"{value:0{width}b}" for value, width in fields)
    if len(bits) > block_bits:
        raise ValueError(f"SIB1-NB needs {len(bits)} bits, and its block has {block_bits}")
    return int(bits.ljust(block_bits, "0"), 2).to_bytes(block_bits // 8)


class _MalformedError(Exception):
    """The block ends early, or a field lies outside its range."""


class _BitReader:
    def __init__(self, block: bytes) -> None:
        self._bits, self._left = int.from_bytes(block), 8 * len(block)

    def take(self, width: int) -> int:
        self._left -= width
        if self._left < 0:
            raise _MalformedError
        return self._bits >> self._left & ((1 << width) - 1)

    def integer(self, low: int, high: int) -> int:
        """An INTEGER (low..high), or the length of a list of that SIZE."""
        value = low + self.take((high - low).bit_length())
        if value > high:
            raise _MalformedError
        return value

    def digits(self, count: int) -> str:
        return "".join(str(self.integer(0, 9)) for _ in range(count))


def _read_fields(reader: _BitReader) -> Sib1:
    if reader.take(2) != _MESSAGE_TYPE:
        raise _MalformedError
    present = reader.take(_OPTIONAL_FIELDS)
    reader.take(8)  # hyperSFN-MSB
    plmns, mcc = [], None
    for _ in range(reader.integer(1, MAX_PLMNS)):
        reader.take(1)  # whether there is attachWithoutPDN-Connectivity, which has no content
        if reader.take(1):
            mcc = reader.digits(3)
        # A missing MCC repeats the one before, so the first entry must have one.
        if mcc is None:
            raise _MalformedError
        plmns.append(f"{mcc}-{reader.digits(reader.integer(2, 3))}")
        reader.take(1)  # cellReservedForOperatorUse
    tac, cell_id = reader.take(16), reader.take(28)
    reader.take(2)  # cellBarred, intraFreqReselection
    reader.integer(-70, -22)  # q-RxLevMin
    reader.integer(-34, -3)  # q-QualMin
    if present & _HAS_P_MAX:
        reader.integer(-30, 33)
    return Sib1(tuple(plmns), tac, cell_id, band=reader.integer(1, 256))
