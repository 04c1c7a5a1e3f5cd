"""Values against direction: the responses of elements, and the gains of fixed beams."""
