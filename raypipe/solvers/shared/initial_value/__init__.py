"""A ray from its source and direction (the review's section 2.1.1), for shooting and for wavefronts."""
