"""The model files of Java Modelling Tools: JSIM's .jsimg and .jsimw, and JMVA's .jmva."""
