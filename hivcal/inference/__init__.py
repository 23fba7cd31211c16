"""Searches and samplers. All of them see a `Problem`, and none sees a model, a file or a thread."""

from hivcal.inference.problem import Evaluation, FunctionProblem, Problem, Term
from hivcal.inference.study_problem import StudyProblem

__all__ = ["Evaluation", "FunctionProblem", "Problem", "StudyProblem", "Term"]
