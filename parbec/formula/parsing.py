"""The parser of formulas. Its error messages say what to write instead."""

import ast
import functools
import itertools
import math
import re
import warnings
from collections.abc import Iterable, Mapping, Sequence

from parbec.core.errors import InputError
from parbec.core.values import shown, suggestion
from parbec.formula.tree import FUNCTIONS, Expr

MAX_LENGTH = 2000  # characters
MAX_BRACKETS = 50  # brackets inside brackets
MAX_DEPTH = 200  # operations applied to the results of operations
MAX_CHAINS = 8  # nested chained comparisons, each of which evaluates its middle parts twice

CONSTANTS = {"pi": math.pi, "e": math.e}
ALIASES = {"asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2", "minimum": "min", "maximum": "max"}
_ANY_NUMBER = ("min", "max", "hypot")  # functions that take two or more arguments
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^", ast.Mod: "mod"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">="}
# Habits from NumPy, MATLAB, C and word processors that can mean only one thing.
_REWRITES = (
    (r"\b(?:np|numpy|math)\.(?=[a-z])", ""),
    (r"(?<=[A-Za-z) ])\.(?=[*/^])", ""),
    (r"\^", "**"),
    ("[\N{MINUS SIGN}\N{EN DASH}]", "-"),
    ("&&?", " and "),
    (r"\|\|", " or "),
    (r"(?<=\)) ?\| ?(?=\()", " or "),
)
_FILE_NAME = re.compile(r"\.(?:np[yz]|mat|h5|hdf5?|dat|txt|csv)$", re.IGNORECASE)
_DECIMAL = "a decimal is written 0.5, not 0,5"
_CHARACTER_CURES = {"|": "write abs(x) for |x|, and `or` between conditions", "!": "write `not`, or use < and >"}
_CURES = {
    **dict.fromkeys(("i", "j"), "the imaginary unit is written 1j"),
    **dict.fromkeys(("inf", "infinity"), "a wall needs a finite height; a hundred times mu keeps the atoms out"),
    **dict.fromkeys(("r", "rho"), "write hypot(x, y) for the distance from the z axis, or hypot(x, y, z) in 3D"),
    **dict.fromkeys(("phi", "theta"), "write atan2(y, x) for the angle about z, or heaviside(x) for a step"),
    "tau": "the time since a stage's start is known in that stage's model alone",
    "step": "write heaviside(x)",
    "ln": "the natural logarithm is log",
    "pow": "write a^b",
    "clip": "write min(max(x, low), high)",
    "sinc": "write sin(x) / x, or sin(pi*x) / (pi*x)",
}


class Parser:
    """Builds the tree of a formula from Python's syntax tree, accepting only known names and operations.

    The arguments are those of `Formula`.
    """

    def __init__(self, text: str, variables: Sequence[str], key: str, names: Mapping[str, Expr]) -> None:
        self._text, self._variables, self._key, self._names = text, variables, key, names

    def tree(self) -> Expr:
        """The parsed formula."""
        return self._build(self._syntax(), depth=0)

    def error(self, problem: str) -> InputError:
        """An InputError that quotes the formula, followed by `problem`."""
        return InputError(f"the formula {shown(self._text)} {problem}", self._key)

    def _syntax(self) -> ast.expr:
        if len(self._text) > MAX_LENGTH:
            raise self.error(f"has {len(self._text)} characters; the limit is {MAX_LENGTH}")
        source = " ".join(self._text.split())
        if _FILE_NAME.search(source):
            raise self.error("is a file's name; a potential is read with potential_file, and a state with file")
        for pattern, replacement in _REWRITES:
            source = re.sub(pattern, replacement, source)
        brackets = 0
        for character in source:
            brackets += (character == "(") - (character == ")")
            if brackets > MAX_BRACKETS:
                raise self.error(f"nests brackets past the limit of {MAX_BRACKETS}")
            if not (character.isascii() and (character.isalnum() or character in " _.,+-*/%()<>=")):
                cure = _CHARACTER_CURES.get(character, "use plain letters, ( ) and + - * / ^")
                raise self.error(f"has the character {character!r}, which is not allowed; {cure}")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return ast.parse(source.strip(), mode="eval").body
        except SyntaxError as error:
            raise self.error(f"cannot be read ({error.msg}); check the brackets, and write 2*x for 2x") from None
        except (RecursionError, MemoryError):
            raise self.error(f"nests operations past the limit of {MAX_DEPTH}") from None

    def _build(self, syntax: ast.expr, depth: int) -> Expr:
        if depth > MAX_DEPTH:
            raise self.error(f"nests operations past the limit of {MAX_DEPTH}")
        build = functools.partial(self._build, depth=depth + 1)
        match syntax:
            case ast.Constant(value=value) if type(value) in (int, float, complex):
                # Floats, not Python's unbounded integers, so that 9**9**9**9 overflows at once.
                return Expr.number(value if isinstance(value, complex) else float(str(value)))
            case ast.Name(id=name):
                return self._name(name)
            case ast.BinOp(left=left, op=ast.Pow(), right=ast.Constant(value=2)):
                return Expr("square", build(left))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return Expr(_OPERATORS[type(op)], build(left), build(right))
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return Expr("negative", build(operand))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                return build(operand)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return Expr("-", Expr.number(1.0), build(self._condition(operand)))
            case ast.BoolOp(op=op, values=operands):
                conditions = [build(self._condition(operand)) for operand in operands]
                return _joined("*" if isinstance(op, ast.And) else "max", conditions)
            case ast.Compare(left=left, ops=tests, comparators=others):
                if not all(type(test) in _COMPARISONS for test in tests):
                    raise self.error("tests for equality, which rounding spoils; use a range, as in abs(x - 1) < 0.1")
                if sum(isinstance(part, ast.Compare) and len(part.ops) > 1 for part in ast.walk(syntax)) > MAX_CHAINS:
                    raise self.error(f"nests chained comparisons past the limit of {MAX_CHAINS}")
                pairs = zip(tests, itertools.pairwise(map(build, [left, *others])), strict=True)
                return _joined("*", [Expr(_COMPARISONS[type(test)], *pair) for test, pair in pairs])
            case ast.IfExp(test=test, body=body, orelse=otherwise):
                return Expr("where", build(test), build(body), build(otherwise))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                name = self._function(name, arguments)
                parts = [build(argument) for argument in arguments]
                return _joined(name, parts) if name in _ANY_NUMBER else Expr(name, *parts)
            case ast.Tuple():
                raise self.error(f"has a comma outside a function; {_DECIMAL}")
        raise self.error("uses something other than numbers, names, functions, + - * / % ^, comparisons, and, or, not")

    def _condition(self, syntax: ast.expr) -> ast.expr:
        """An operand of and, or or not, which must be a condition: 50 * (x > 1) and (y > 1) would lose its 50."""
        if isinstance(syntax, ast.Compare | ast.BoolOp) or isinstance(getattr(syntax, "op", None), ast.Not):
            return syntax
        raise self.error("applies and, or or not to a number; they join comparisons, as in 50 * (x > 1 and y > 1)")

    def _name(self, name: str) -> Expr:
        if name in self._names:
            return self._names[name]
        if name in self._variables:
            return Expr(name)
        if name in CONSTANTS:
            return Expr.number(CONSTANTS[name])
        if name == "r" and "y" in self._variables and "z" not in self._variables:  # in 3D it could be either radius
            return Expr("hypot", self._name("x"), self._name("y"))
        if name in ("x", "y", "z", "t"):
            allowed = f"depend only on {', '.join(self._variables)}" if self._variables else "only be a constant"
            raise self.error(f"uses the unknown name {name}; here it can {allowed}")
        raise self.error(f"uses the unknown name {name}; {_cure(name, [*self._variables, *CONSTANTS])}")

    def _function(self, written: str, arguments: Sequence[ast.expr]) -> str:
        """The standard name of a function, after checking the number of its arguments."""
        name, given = ALIASES.get(written, written), len(arguments)
        if name not in FUNCTIONS:
            if name in (*self._variables, *CONSTANTS):
                raise self.error(f"has a bracket right after {name}; write {name}*(...) for a product")
            raise self.error(f"uses the unknown function {name}; {_cure(name, [*FUNCTIONS, *ALIASES])}")
        wanted = FUNCTIONS[name][1]
        comma = given > wanted and re.search(r"(?<![\w.])\d+,\d", self._text)
        if given == wanted or (name in _ANY_NUMBER and given > wanted and not comma):
            return name
        if name in _ANY_NUMBER and comma:
            raise self.error(f"has {comma[0]}; {_DECIMAL}, and two arguments are written with a space, as 0, 5")
        cures = {"arctan": "; write atan2(y, x)", "heaviside": "; heaviside(x) is 1/2 at x = 0"}
        cure = cures.get(name, f"; {_DECIMAL}" if comma else "") if given > wanted else ""
        raise self.error(f"gives {written} {given} arguments, but it takes {wanted}{cure}")


def _joined(operation: str, parts: Sequence[Expr]) -> Expr:
    """The parts joined by a binary operation, in a balanced tree, which stays shallow however many there are."""
    half = len(parts) // 2
    return Expr(operation, _joined(operation, parts[:half]), _joined(operation, parts[half:])) if half else parts[0]


def _cure(name: str, known: Iterable[str]) -> str:
    return _CURES.get(name.lower()) or suggestion(name.lower(), known)
