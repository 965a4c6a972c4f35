"""From an expression's text to a tree, of which every node is checked."""

import ast
import re
import warnings

from fyinv.errors import InputError
from fyinv.tables.expressions._functions import ARITHMETIC, FUNCTIONS
from fyinv.tables.names import quote, suggestion

MAX_LENGTH, MAX_DEPTH = 4000, 100

_WORDS = {"and", "or", "not", "in", "if", "else"}
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`[^`]*`|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?\w*|\w+|[<>=!]=|\S|\s+""")
_HINTS = {
    **{"^": "write a power as **", "=": "write == to compare", "!": "write not, or != to compare", "~": "write not"},
    **{"&": "write and", "|": "write or", ".": "put a name that has a point in it between backticks"},
    **dict.fromkeys("'\"`", "a quotation mark is not closed"),
}
_TYPED = str.maketrans("\u2018\u2019\u201c\u201d\u2212\u00d7", "''\"\"-*")


def parse(text: str) -> ast.expr:
    """Parse with a stand-in for each name and text, so that Python's keywords and escapes mean nothing."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the expression is longer than the limit of {MAX_LENGTH:,} characters")
    pieces = []
    meanings: dict[str, ast.expr] = {}
    for token in _TOKEN.findall(text.translate(_TYPED)):
        if token in _HINTS or (not token.isspace() and len(token) == 1 and not re.match(r"[\w()\[\],+\-*/%<>]", token)):
            raise InputError(
                f"{quote(token)} is not allowed: {_HINTS.get(token, 'a name with it goes between backticks')}"
            )
        if token.isspace() or token.lower() in _WORDS:
            pieces.append(token.lower().strip() or " ")
        elif token[0] in "'\"`" or re.match(r"[\w.]", token):
            meanings[f"_{len(meanings)}"] = _leaf(token)
            pieces.append(f" _{len(meanings) - 1} ")
        else:
            pieces.append(token)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse("".join(pieces).strip(), mode="eval")
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        if not isinstance(error, SyntaxError) or "too many nested" in str(error):
            raise InputError(f"the expression is nested deeper than the limit of {MAX_DEPTH} levels") from None
        hint = "check its brackets and signs, and put a name with spaces between backticks"
        raise InputError(f"{quote(text)} is not a valid expression: {hint}") from None
    for node in list(ast.walk(tree)):
        for field, value in ast.iter_fields(node):
            if isinstance(value, ast.Name) and value.id in meanings:
                setattr(node, field, meanings[value.id])
            elif isinstance(value, list):
                value[:] = [meanings[item.id] if isinstance(item, ast.Name) else item for item in value]
    return tree.body


def _leaf(token: str) -> ast.expr:
    if token[0] in "'\"":
        return ast.Constant(token[1:-1].strip())
    if token.lower() in ("true", "false"):
        return ast.Constant(float(token.lower() == "true"))
    if re.fullmatch(r"[0-9.]+([eE][-+]?[0-9]+)?", token):
        return ast.Constant(float(token))
    if token[0] in "0123456789.":
        raise InputError(f"{quote(token)} is no number: a name that starts with a digit goes between backticks")
    return ast.Name(token.strip("`").strip())


def checked(node: ast.AST, depth: int) -> list[str]:
    """Refuse whatever is not part of the language, and return the columns that are named."""
    if depth > MAX_DEPTH:
        raise InputError(f"the expression is nested deeper than the limit of {MAX_DEPTH} levels")
    match node:
        case ast.Name(id=name):
            return [name]
        case ast.Constant():
            return []
        case ast.BinOp(left=left, op=op, right=right) if type(op) in ARITHMETIC:
            parts = [left, right]
        case ast.UnaryOp(operand=operand):
            parts = [operand]
        case ast.BoolOp(values=parts):
            pass
        case ast.IfExp(test=test, body=body, orelse=orelse):
            parts = [test, body, orelse]
        case ast.Compare(left=left, ops=ops, comparators=others):
            parts = [left]
            for relation, other in zip(ops, others, strict=True):
                parts += members_of(other) if isinstance(relation, ast.In | ast.NotIn) and len(ops) == 1 else [other]
        case ast.Call(func=ast.Name(id=name), args=parts, keywords=[]):
            if name.lower() not in FUNCTIONS:
                raise InputError(f"there is no function {quote(name)}. {suggestion(name, FUNCTIONS)}")
            _, least, most = FUNCTIONS[name.lower()]
            if not least <= len(parts) <= most:
                raise InputError(f"{name} takes {least}{' or more' * (most > least)} arguments, not {len(parts)}")
        case _:
            hint = ", and a number has a decimal point" * isinstance(node, ast.Tuple)
            raise InputError(f"an expression holds only arithmetic, comparisons and named functions of columns{hint}")
    return [name for part in parts for name in checked(part, depth + 1)]


def members_of(node: ast.expr) -> list[ast.expr]:
    """Return what stands to the right of ``in``."""
    return node.elts if isinstance(node, ast.Tuple | ast.List) else [node]
