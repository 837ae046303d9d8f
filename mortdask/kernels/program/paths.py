"""The kernel's first stage: simulate one draw's parameters, a step of one year at a time.

With hidden states x and standard normal shocks z, as in `mortdask.dynamics.process`:

    x[0] = initial @ z[0]
    x[t] = transition @ x[t - 1] + noise @ z[t]
    state[t] = central[t] + loading @ x[t]
    parameters[t] = link(state[t])

All three products are rows of one sparse matrix, which multiplies x and z laid end to end:

    [ 0           initial ]    n_hidden rows, for step 0
    [ transition  noise   ]    n_hidden rows, for later steps
    [ loading     0       ]    a row for each state

The rows of `scratch` hold x, then z, then the next step's x, and then a stock of normal numbers for
each stream: one call of Philox makes the shocks of four steps.
"""

from mortdask.kernels.builder import Builder
from mortdask.kernels.formulas import NORMALS_PER_CALL, philox
from mortdask.kernels.program.normals import standard_normal
from mortdask.kernels.program.year import load_columns
from mortdask.kernels.recipe import Recipe
from mortdask.kernels.symbols import Symbol, Value

# Shifting right by this many bits divides by `NORMALS_PER_CALL`.
_CALL_SHIFT = NORMALS_PER_CALL.bit_length() - 1


class Paths:
    """Prints the code that fills `paths` with one draw's parameters, by (step, parameter)."""

    def __init__(self, builder: Builder, recipe: Recipe) -> None:
        self.builder = builder
        self.recipe = recipe
        self.n_hidden = builder.argument("n_hidden")
        self.n_streams = builder.argument("n_streams")

        # The rows of `scratch` at which its parts begin. x begins at row 0.
        self.shocks_start = self.n_hidden
        self.next_hidden_start = self.n_hidden + self.n_streams
        self.stock_start = 2 * self.n_hidden + self.n_streams

        past_first_draw = builder.lane() * self._argument_bits("draw_step")
        self.draw = past_first_draw + self._argument_bits("first_draw")
        self.key = [self._argument_bits("key0"), self._argument_bits("key1")]

        # For a compound law, each state's running product of (1 + its rate of change).
        self.levels: list[Symbol] = []
        if recipe.law.compound:
            self.levels = [builder.variable(1.0) for _ in recipe.law.states]

    def _argument_bits(self, name: str) -> Symbol:
        return self.builder.to_bits(self.builder.argument(name))

    def simulate(self) -> None:
        """Write the parameters of every step."""
        with self.builder.loop(self.builder.argument("steps")) as step:
            self._draw_shocks(step)
            self._advance_hidden_states(step)
            self._store_parameters(step, self._states(step))

    def _draw_shocks(self, step: Symbol) -> None:
        """Put this step's z into `scratch`."""
        builder = self.builder
        # Step 0 reads each stream at address 0, and step t at t + clock.
        address = step + builder.argument("clock") * builder.minimum(step, 1)
        place_in_stock = address & (NORMALS_PER_CALL - 1)  # the remainder on dividing by four
        with builder.loop(self.n_streams) as stream:
            stock = self.stock_start + stream * NORMALS_PER_CALL
            # The product is zero when the stock is used up, and at step 1, where the address jumps.
            with builder.when(place_in_stock * (step - 1) == 0):
                self._refill(stock, stream, address)
            scale = builder.load("shock_scale", step * self.n_streams + stream)
            row = self.shocks_start + stream
            normal = builder.load("scratch", stock + place_in_stock)
            builder.store("scratch", row, normal * scale)

    def _refill(self, stock: Symbol, stream: Symbol, address: Symbol) -> None:
        """Put four normal numbers of a stream, among them that of `address`, into its stock."""
        builder = self.builder
        call = address >> _CALL_SHIFT
        stream_id = builder.load("streams", stream)
        counter = [self.draw, builder.to_bits(call), builder.to_bits(stream_id), builder.to_bits(0)]
        for place, word in enumerate(philox(counter, self.key, builder.high_word)):
            builder.store("scratch", stock + place, standard_normal(builder, word))

    def _advance_hidden_states(self, step: Symbol) -> None:
        """Replace x by this step's. Each new value reads the old ones, so it is first put aside."""
        builder = self.builder
        with builder.loop(self.n_hidden) as hidden:
            row_aside = self.next_hidden_start + hidden
            matrix_row = builder.minimum(step, 1) * self.n_hidden + hidden
            builder.store("scratch", row_aside, self._row_product(matrix_row))
        with builder.loop(self.n_hidden) as hidden:
            new_value = builder.load("scratch", self.next_hidden_start + hidden)
            builder.store("scratch", hidden, new_value)

    def _row_product(self, row: Symbol) -> Symbol:
        """Return the product of one row of the sparse matrix with x and z."""
        builder = self.builder
        total = builder.variable(0.0)
        stop = builder.load("row_starts", row + 1)
        start = builder.load("row_starts", row)
        with builder.loop(start=start, stop=stop) as entry:
            weight = builder.load("weights", entry)
            column = builder.load("columns", entry)
            term = weight * builder.load("scratch", column)
            builder.set(total, builder.get(total) + term)
        return builder.get(total)

    def _states(self, step: Symbol) -> dict[str, Value]:
        """Return what the link reads in this step, by the name of each state."""
        builder = self.builder
        law = self.recipe.law
        states = {}
        for index, name in enumerate(law.states):
            central = builder.load("central", step * len(law.states) + index)
            state = central + self._row_product(2 * self.n_hidden + index)
            if law.compound:
                state = builder.get(self.levels[index]) * (1.0 + state)
                builder.set(self.levels[index], state)
            states[name] = state
        return states

    def _store_parameters(self, step: Symbol, states: dict[str, Value]) -> None:
        law = self.recipe.law
        columns = self.recipe.link_columns
        known = load_columns(self.builder, "link_table", step, columns, len(columns))
        for index, node in enumerate(law.link.outputs):
            row = step * len(law.parameters) + index
            self.builder.store("paths", row, law.link.value(node, states, known))
